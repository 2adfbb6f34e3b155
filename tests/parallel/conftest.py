def pytest_ignore_collect(collection_path, config):
    """Without --with-mpi these would all be skipped. test_mpiexec.py launches them instead."""
    return (collection_path.name == "on_ranks" and not config.getoption("--with-mpi")) or None
