"""The commands about this machine."""

import typer


def info() -> None:
    """Show the versions, the hardware and the backends that work here."""
    from gpudep.diagnostics.machine import describe

    for label, text in describe().items():
        print(f"{label:<10} {text}")


def selftest() -> None:
    """Check every backend that works here against reference values, and print a report."""
    from gpudep.diagnostics.selftest import checks

    info()
    print()
    failed = total = 0
    for check in checks():
        print(check, flush=True)
        failed, total = failed + (not check.passed), total + 1
    print(f"\n{total - failed} passed, {failed} failed")
    if failed:
        raise typer.Exit(1)
