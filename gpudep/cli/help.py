"""Help in sections, with what a newcomer needs first."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

_FLAGS = {
    "Common": "output report test rank measure method fdr top rows target exclude help",
    "The study's design": "metadata strata covariates depth by differs series lags",
    "Which variables and pairs": "categories min_nonzero min_samples other other_rows targets "
    "pairs align",
    "What is kept": "min_strength threshold everything details shapes matrix plot modules",
    "Reading the file": "missing unordered select below_limit duplicates layer feature_type long "
    "sheet separator decimal encoding header",
    "Running": "threads memory backend checkpoint cluster progress",
}
_OTHER_FLAGS = "Finer control"
_COMMANDS = {
    "Start here": ("demo", "screen", "explain", "pairwise", "network"),
    "Check this machine": ("info", "selftest", "bench"),
    "For specialists": ("study", "mictools", "sldp"),
}
_LONGEST_SUMMARY = 64


class FlagsInSections(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {own: own.get_help_record(ctx) for own in self.get_params(ctx)}
        flags = {own.name: line for own, line in records.items() if own.param_type_name == "option"}
        sections = {"Arguments": [records[own] for own in records if own.name not in flags]}
        for title, names in _FLAGS.items():
            sections[title] = [flags.pop(name) for name in names.split() if name in flags]
        sections[_OTHER_FLAGS] = list(flags.values())

        for title, lines in sections.items():
            if any(lines):
                with formatter.section(title):
                    formatter.write_dl(list(filter(None, lines)))


class CommandsInSections(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, names in _COMMANDS.items():
            summaries = [self.commands[name].get_short_help_str(_LONGEST_SUMMARY) for name in names]
            with formatter.section(title):
                formatter.write_dl(list(zip(names, summaries, strict=True)))
