"""Words for what stops a rank through no fault of the input or the program."""


def describe_stop(error: KeyboardInterrupt | MemoryError) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    return (
        "a rank ran out of memory. Spread the ranks over more machines, or simulate fewer nodes; "
        "`hpcsim check` estimates the need."
    )
