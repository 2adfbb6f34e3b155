"""The source of each composite, and any other text of its collar that is carried along."""

from collections.abc import Mapping
from dataclasses import replace

from hpcsim.tools.drillholes.request import Compositing
from hpcsim.tools.drillholes.sheets import DrillSheet
from hpcsim.tools.sources import find_sources


def split_codes(sheets: Mapping[str, DrillSheet], request: Compositing) -> tuple[Compositing, list[str]]:
    """Split the request's `codes` between intervals and collars, and add any column of sample sources.

    Return the request with the intervals' codes alone, and the collar table's columns to carry into the
    composites, which are the codes that only that table has.
    """
    collar, assay = sheets["collar"], sheets["assay"]
    intervals = [each.table for each in sheets.values() if each.kind in ("assay", "intervals")]
    of_collar = [
        code for code in request.codes if collar.table.has(code) and not any(t.has(code) for t in intervals)
    ]
    codes = [code for code in request.codes if code not in of_collar]
    of_collar = [collar.table.find(code) for code in of_collar]
    named = [assay.table.find(each) for each in (*codes, *request.grades) if assay.table.has(each)]
    if found := find_sources(assay.table, [*assay.columns.values(), *named], request.missing):
        codes.append(found.name)
    elif found := find_sources(collar.table, [*collar.columns.values()], request.missing):
        of_collar.append(found.name)
    return replace(request, codes=codes), [*dict.fromkeys(of_collar)]


def collar_texts(collar: DrillSheet, columns: list[str]) -> dict[str, list[str]]:
    """Return each hole's texts in these `columns` of the collar table, by the hole's key."""
    labels = [collar.table.labels(name, missing=collar.missing) for name in columns]
    return {key: [each[rows[0]] for each in labels] for key, rows in collar.rows.items()}
