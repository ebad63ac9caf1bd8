"""Which of a file's columns hold values, which names the rows, and which only describe them."""

import bisect
import fnmatch
import re
from collections.abc import Callable, Sequence

from gpudep.caller import option, reading_option
from gpudep.errors import InputError, nearest
from gpudep.files.spelling import is_missing, is_number
from gpudep.notes import note
from gpudep.text import listing

Column = Callable[[int], list[str]]

_CHROMOSOME = re.compile(r"(?i)chr|chrom|chromosome( name)?|seq ?(names?|id)|contig|scaffold")
_PLACE = re.compile(
    r"(?i)((chrom|tx|cds|thick|gene|peak) ?)?(start|end|stop)( ?(position|pos|bp))*"
    r"|pos|position|bp|cm|score|width|summit|tss"
)
_ANNOTATION = re.compile(
    r"(?i)((gene|transcript|exon|effective|sequence|protein) ?)?length|strand|gc content"
    r"|(ncbi ?)?tax(on|onomy)? ?id|taxonomy|entrez( ?gene)?( ?id)?|(gene|protein|probe) ?ids?"
    r"|(row )?(m/?z|rt|retention time|id)|(exact |monoisotopic )?mass|mol weight( kda)?"
    r"|.+ ids?|locus ?link( ?id)?|.+ (loc|location|position|length|band)|gc( ?(percent|pct))?"
    r"|base ?mean|log ?2? ?(fc|fold ?change)|lfc ?se|ave ?expr|log ?cpm"
    r"|(adj )?[pq] ?val(ue)?|padj|fdr"
)
_NAME = re.compile(r"(?i)(gene|peak|feature|probe|snp|marker)? ?(name|id|symbol)|gene|snp|rsid")
_LOOKED_AT = 200
_NAMES_SHOWN = 30


def selected(titles: Sequence[str], patterns: Sequence[str]) -> list[int]:
    """The columns that match any pattern. Each pattern must match some."""
    chosen: set[int] = set()
    for pattern in patterns:
        own = [at for at, t in enumerate(titles) if t == pattern or fnmatch.fnmatchcase(t, pattern)]
        if not own:
            raise InputError(
                f"{option('select')} {pattern!r} matches no column{nearest(pattern, titles)}"
            )
        chosen.update(own)
    return sorted(chosen)


def samples_and_names(
    titles: Sequence[str], column: Column, patterns: Sequence[str], named: bool
) -> tuple[list[int], list[str] | None]:
    """Of a table with a row for each variable: the columns of samples, and the variables' names.

    `named` says that the first column holds names, if it is not a chromosome.
    """
    plain = [_in_words(title) for title in titles]
    places = _places(plain, column)
    names, label = None, 0 if named else None
    if places and places[0] == 0:
        label = _first_distinct_words(column, len(titles), places) if any(titles) else None
        if label is None:
            label = next((at for at, title in enumerate(plain) if _NAME.fullmatch(title)), None)
        if label is None and not any(titles) and not is_number(column(3)[0]):
            label, places = 3, places + _bed_score(column, len(titles))
        if label is None:
            where = zip(*map(column, places[:3]), strict=True)
            names = [f"{chromosome}:{'-'.join(ends)}" for chromosome, *ends in where]
    if label is not None:
        names = column(label)
    others = [at for at in range(len(titles)) if at != label]
    if patterns:
        others = [at for at in selected(titles, patterns) if at != label]
    described = {at for at in others if at in places or _ANNOTATION.fullmatch(plain[at])}
    described = set() if patterns else described
    text = {at: cells for at in others if _is_text(cells := column(at)[:_LOOKED_AT])}
    described |= text.keys()
    if not patterns:
        # One word all the way down may stand for a sample that failed.
        landmarks = [at for at, cells in text.items() if len(set(cells)) > 1] + places
        described |= _before_a_landmark([at for at in others if at not in described], landmarks)
    if described:
        note(
            f"not samples, since they describe the variables: "
            f"{listing((titles[at] or at + 1 for at in sorted(described)), _NAMES_SHOWN)}; "
            f"{reading_option('select')} chooses columns"
        )
    return [at for at in others if at not in described], names


def _in_words(title: str) -> str:
    """LocusLinkID and locus_link_id both become three words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title.replace("m/z", "mz"))
    return re.sub(r"[\W_]+", " ", spaced).strip()


def _first_distinct_words(column: Column, width: int, places: list[int]) -> int | None:
    for at in (at for at in range(width) if at not in places):
        cells = column(at)
        if not any(is_number(c) or is_missing(c) for c in cells) and len(set(cells)) == len(cells):
            return at
    return None


def _before_a_landmark(numeric: list[int], landmarks: list[int]) -> set[int]:
    """The numeric columns among the annotations that open a table. Text may also close one, as a
    taxonomy does, so most of the numeric columns must come after."""
    opening = [at for at in landmarks if 2 * bisect.bisect(numeric, at) <= len(numeric)]
    return set(numeric[: bisect.bisect(numeric, max(opening, default=-1))])


def _places(titles: Sequence[str], column: Column) -> list[int]:
    """The columns of a place on a genome. Without a chromosome, start and end could be samples."""
    if not any(titles) and len(titles) > 4 and all(c[:3] == "chr" for c in column(0)):
        in_order = zip(column(1), column(2), strict=True)
        return [0, 1, 2] * all(
            a.isdigit() and b.isdigit() and int(a) <= int(b) for a, b in in_order
        )
    chromosomes = [at for at, title in enumerate(titles) if _CHROMOSOME.fullmatch(title)]
    places = [at for at, title in enumerate(titles) if _PLACE.fullmatch(title)]
    if chromosomes or any(_ANNOTATION.fullmatch(title) for title in titles[1:]):
        return chromosomes + places if chromosomes or places[:1] != [0] else []
    lowered = [titles[at].lower() for at in places]
    if {"start", "end"} <= set(lowered):
        starts, ends = (column(places[lowered.index(word)]) for word in ("start", "end"))
        spans = zip(starts, ends, strict=True)
        if all(a.isdigit() and b.isdigit() and 1000 < int(a) < int(b) for a, b in spans):
            return places if places[0] else []
    return []


def _bed_score(column: Column, width: int) -> list[int]:
    """A BED file's fifth column is a score where its sixth is a strand."""
    return [4, 5] if width > 6 and set(column(5)) <= set("+-.") else []


def _is_text(cells: list[str]) -> bool:
    """Whether a sample's column has words and no number."""
    return not any(map(is_number, cells)) and not all(map(is_missing, cells))
