"""The source of each composite, and any other text of its collar that is carried along."""

from collections.abc import Mapping
from dataclasses import replace

from hpcsim.tools.drillholes.request import Compositing
from hpcsim.tools.drillholes.sheets import Sheet
from hpcsim.tools.sources import find_sources


def with_sources(sheets: Mapping[str, Sheet], request: Compositing) -> tuple[Compositing, list[str]]:
    """Return the request with the codes of the intervals alone, and the collar's columns to carry along.

    Those are the codes that only the collar table has. A column of sources counts as a code unasked.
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


def collar_texts(collar: Sheet, columns: list[str]) -> dict[str, list[str]]:
    """Return each hole's texts in these columns, by the hole's key."""
    labels = [collar.table.labels(name, missing=collar.missing) for name in columns]
    return {key: [each[rows[0]] for each in labels] for key, rows in collar.rows.items()}
