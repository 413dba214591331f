#!/usr/bin/python3
"""Cuts the demo's fonts from Inter: subset.py FOLDER_WITH_INTER_OTF_FILES

The demo does no text shaping, so the digits of equal width become the default ones, and kerning
moves from GPOS to a plain `kern` table. Needs fontTools.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fontTools import subset
from fontTools.ttLib import TTFont, newTable
from fontTools.ttLib.tables._k_e_r_n import KernTable_format_0

ASCII = [chr(code) for code in range(0x20, 0x7F)]
KERNED = "".join(ASCII) + "°µ·×–’…→"
# What people type in a note, or call a window: Latin with accents, Greek, Cyrillic and punctuation.
BLOCKS = [(0xA0, 0x180), (0x386, 0x3CF), (0x400, 0x460), (0x2010, 0x2027), (0x20AC, 0x20AD)]
UNKERNED = "".join(chr(code) for start, end in BLOCKS for code in range(start, end))


def subtables(font: TTFont, table: str, feature: str) -> Iterator[Any]:
    layout = font[table].table
    records = (r for r in layout.FeatureList.FeatureRecord if r.FeatureTag == feature)
    for index in next(records).Feature.LookupListIndex:
        for subtable in layout.LookupList.Lookup[index].SubTable:
            yield getattr(subtable, "ExtSubTable", subtable)


def kerning(font: TTFont, glyphs: set[str]) -> dict[tuple[str, str], int]:
    pairs: dict[tuple[str, str], Any] = {}
    for table in subtables(font, "GPOS", "kern"):
        if table.LookupType != 2:
            continue
        for index, left in enumerate(table.Coverage.glyphs):
            if left not in glyphs:
                continue
            if table.Format == 1:
                values = {r.SecondGlyph: r.Value1 for r in table.PairSet[index].PairValueRecord}
            else:
                row = table.Class1Record[table.ClassDef1.classDefs.get(left, 0)].Class2Record
                values = {g: row[table.ClassDef2.classDefs.get(g, 0)].Value1 for g in glyphs}
            for right in glyphs & values.keys():
                pairs.setdefault((left, right), values[right])
    return {pair: v.XAdvance for pair, v in pairs.items() if getattr(v, "XAdvance", 0)}


def cut(source: Path, target: Path) -> None:
    font = TTFont(source, recalcTimestamp=False)
    tabular = {a: b for t in subtables(font, "GSUB", "tnum") for a, b in t.mapping.items()}
    for cmap in font["cmap"].tables:
        for digit in map(ord, "0123456789"):
            if digit in cmap.cmap:
                cmap.cmap[digit] = tabular.get(cmap.cmap[digit], cmap.cmap[digit])

    pairs = KernTable_format_0()
    pairs.coverage = 1
    pairs.kernTable = kerning(font, {font.getBestCmap()[ord(c)] for c in KERNED})

    options = subset.Options(hinting=False, notdef_outline=True, name_IDs=["*"])
    options.drop_tables += ["GPOS", "GSUB", "GDEF"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(text=KERNED + UNKERNED)
    subsetter.subset(font)
    font["kern"] = newTable("kern")
    font["kern"].version, font["kern"].kernTables = 0, [pairs]
    font.save(target)


if __name__ == "__main__":
    for name in ["Inter-Regular.otf", "Inter-SemiBold.otf"]:
        cut(Path(sys.argv[1]) / name, Path(__file__).parent / name)
