"""Options of the commands that read tables without a job."""

from argparse import ArgumentParser, Namespace


def add_reading(parser: ArgumentParser, roles: str, grades: str) -> None:
    add = parser.add_argument
    text = f"a column whose name is unusual; may be repeated. Roles: {roles}"
    add("--column", action="append", default=[], metavar="ROLE=NAME", help=text)
    add("--rock", metavar="NAME", help="the column of rock types, as --column rock=NAME")
    add("--grades", nargs="+", action="extend", default=[], metavar="NAME", help=f"default: {grades}")
    text = "numbers or words that mean no value, beyond the built-in ones"
    add("--missing", nargs="+", action="extend", default=[], metavar="MARK", help=text)
    add("--separator", metavar="CHARACTER", help="or tab or space (default: detected)")
    add("--decimal", metavar="MARK", help="a point or a comma (default: detected)")
    add("--encoding", metavar="CODEC", help="as in cp1251 (default: detected)")


def role_pairs(arguments: Namespace) -> list[str]:
    return [*arguments.column, *[f"rock={arguments.rock}"] * (arguments.rock is not None)]


def dialect(arguments: Namespace) -> dict[str, str | None]:
    return {key: getattr(arguments, key) for key in ("separator", "decimal", "encoding")}
