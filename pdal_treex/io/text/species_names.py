"""The species of each row of a user's table, from one column or from a genus and an epithet."""

from __future__ import annotations

import numpy as np

from ...cloud.arrays import Array
from .headings import Column
from .reading import missing_column
from .typed_tables import TypedTable

SPECIES_COLUMNS = (
    Column(
        "species",
        (
            "(tree)?(species|spp?|taxon)",
            "(species|scientific|latin|botanical)(name)?|binomial|nomlatin|n(ombre|ome)cientifico",
            "(species|spp?)(code|cd|id)|spec|mnemonic|epithet|specificepithet|commonname",
            "(baum|holz)?art|essence|espece|espar|especie|specie|tradslag|treslag|traeart|puulaji|(boom)?soort|gatunek"
            "|drevina|порода",
        ),
        takes_first=True,
    ),
    Column("genus", "genus|gattung|genre|genero", takes_first=True),
)


def species_in(table: TypedTable, is_required: bool = False) -> Array:
    if is_required and "species" not in table and "genus" not in table:
        raise missing_column(table.path, table.header, "species")
    names = []
    for genus, species in zip(table.texts("genus").tolist(), table.texts("species").tolist(), strict=True):
        is_whole = species.casefold().startswith(genus.casefold())
        names.append(species if is_whole else f"{genus} {species}".strip())
    return np.array(names, str)
