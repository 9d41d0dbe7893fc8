"""The options of the commands that read a catalogue file."""

from typing import Annotated

import typer


def text_option(metavar: str, help: str) -> object:
    return typer.Option(metavar=metavar, help=help, show_default=False)


UnitOption = Annotated[
    str | None, text_option("deg|rad|hour", "The position's unit. Default: as stated, else deg.")
]
GalacticOption = Annotated[
    bool, typer.Option("--galactic", help="Convert a Galactic position to ICRS.")
]
FrameOption = Annotated[
    str | None,
    text_option(
        "NAME", "icrs, fk4, 'fk5 J1975', ecliptic and so on. Default: as stated, else icrs."
    ),
]
FormatOption = Annotated[
    str | None,
    text_option(
        "NAME", "csv, tsv, ecsv, ipac, cds, fits, votable or parquet. Default: by content."
    ),
]
SubtableOption = Annotated[
    str | None, text_option("N|NAME", "Which of several tables in a FITS file or VOTable.")
]
EncodingOption = Annotated[
    str | None, text_option("NAME", "The code page of text that is not Unicode.")
]
DelimiterOption = Annotated[
    str | None,
    typer.Option(
        metavar="CHAR",
        help=r"The field separator: \t is a tab, and ' ' any blanks.",
        callback=lambda mark: "\t" if mark == r"\t" else mark,
    ),
]
DecimalOption = Annotated[str | None, text_option(".|,", "The decimal mark.")]
