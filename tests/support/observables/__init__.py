"""The data files on which the stored reference values were computed."""

from pathlib import Path

DEL_NEGRO_SCHORFHEIDE = Path(__file__).with_name("del_negro_schorfheide.csv")
GELAIN_MANGANELLI = Path(__file__).with_name("gelain_manganelli.csv")
GELAIN_MANGANELLI_PER_HEAD = Path(__file__).with_name("gelain_manganelli_per_head.csv")
