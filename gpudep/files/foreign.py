"""Formats that gpudep knows but does not read, and the way to convert each."""

import re

from gpudep.errors import InputError

LOOM = (
    "it is a loom file; read it with anndata.io.read_loom(FILE), save that with write_h5ad, and "
    "give the h5ad file"
)
_ADVICE = {
    rb"[XB]\n(\0\0\0[\x02\x03]|[\x02\x03]\0\0\0)|A\n[23]\n\d{6}\n": (
        "it is an RDS file; convert it in R with write.csv(readRDS(FILE), OUT)"
    ),
    rb"RD[XAB][23]\n": "it is an RData file; in R, load(FILE) and save the table with write.csv",
    rb"##fileformat=VCF": "it is a VCF file; convert it with plink --vcf FILE --recode A",
    rb"BCF\x02": "it is a binary VCF file; convert it with plink --bcf FILE --recode A",
    rb"\x6c\x1b[\0\x01]": "it is PLINK's .bed file; convert it with plink --bfile STEM --recode A",
    rb"\x6c\x1b[\x02-\x21]": "it is PLINK's .pgen; convert it with plink2 --pfile STEM --export A",
}


def advice_for(head: bytes) -> str | None:
    return next((advice for mark, advice in _ADVICE.items() if re.match(mark, head)), None)


def refuse(head: bytes) -> None:
    if advice := advice_for(head):
        raise InputError(advice)
