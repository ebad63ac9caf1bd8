"""The commands about this machine."""


def info() -> None:
    """Show the versions, the hardware and the backends that work here."""
    from gpudep.diagnostics.machine import describe

    for label, text in describe().items():
        print(f"{label:<10} {text}")
