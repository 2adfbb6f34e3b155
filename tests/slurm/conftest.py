import os


def pytest_ignore_collect(collection_path):
    """These need the cluster that test_cluster.py starts, and must never submit to another."""
    return (collection_path.name == "on_cluster" and "HPCSIM_TEST_CLUSTER" not in os.environ) or None
