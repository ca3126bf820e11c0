"""Reading what was written in artifact format 1 as format 2."""

from typing import Any

_NO_FURTHER_FLOORS = {
    "min_bads": 0,
    "min_goods": 0,
    "neighbour_p_value": 1.0,
    "min_woe_gap": 0.0,
    "shrink_small_bins": False,
}


def upgraded_recipe(recipe: dict[str, Any]) -> dict[str, Any]:
    """A stored recipe, with the later `[binning]` keys turned off, so that it bins as it did."""
    return recipe | {"binning": recipe["binning"] | _NO_FURTHER_FLOORS}


def upgraded_manifest(manifest: dict[str, Any]) -> dict[str, Any]:
    return manifest | {"recipe": upgraded_recipe(manifest["recipe"])}
