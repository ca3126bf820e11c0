"""Setting a card's points by hand."""

from collections.abc import Mapping

from obligor.errors import RecipeError
from obligor.families.predictor import Predictor
from obligor.features.characteristic import Characteristic, PointsOverride
from obligor.features.encoder import Encoder
from obligor.features.shapes import has_shape, trend_in_words
from obligor.files.names import header_key
from obligor.model.model import Model
from obligor.recipe.recipe import Recipe


def overridden_card(model: Model, wanted: Recipe) -> tuple[Predictor, list[str]] | None:
    """The model's card with the `points` of `wanted`, and notes; or None if no points change."""
    card, changed, notes = model.predictor, dict[str, list[float]](), list[str]()
    scored = {header_key(each.name): each for each in model.encoder.characteristics}
    for name, rule in wanted.column_rules.items():
        if not rule.points:
            continue
        if (each := scored.get(header_key(name))) is None:
            raise RecipeError(
                f'The model gives no points for "{name}". It scores: '
                f"{', '.join(model.encoder.names)}."
            )
        if (before := card.points_of(each.name)) is None:
            raise RecipeError(f"Only a scorecard has points to set, and this is {model.family}.")
        after = _points(each, list(before), rule.points, model)
        if after != list(before):
            fitted = each.override.fitted if each.override else before
            override = PointsOverride(fitted=fitted, points=after, direction=card.points_direction)
            notes += _check_shape(each, override, model.recipe)
            changed[each.name] = after
            own = override if override.points != override.fitted else None
            scored[header_key(name)] = each.model_copy(update={"override": own})
    return (card.with_points(Encoder(list(scored.values())), changed), notes) if changed else None


def _points(
    each: Characteristic, before: list[float], given: Mapping[str, int], model: Model
) -> list[float]:
    """Joined missing values follow their bin, and an empty bin follows its fallback."""
    stated = {_bin_named(label, each): points for label, points in given.items()}
    if len(stated) < len(given):
        raise RecipeError(f'The points of "{each.name}" name one bin twice.')
    after = [stated.get(number, points) for number, points in enumerate(before)]
    weights = {n: own.goods + own.bads for n, own in enumerate(each.bins) if own.rows}
    fallback = model.recipe.rule(each.name).fallback or model.recipe.fallback

    def fallback_points(points: list[float]) -> float:
        if fallback == "commonest":
            return points[max(weights, key=weights.__getitem__)]
        held = (points[each.scored_as[number]] for number in weights)
        return min(held, key=lambda value: value * model.predictor.points_direction)

    if fallback != "neutral":
        for number in range(len(after)):
            is_empty = number not in weights and number not in stated
            if is_empty and before[number] == fallback_points(before):
                after[number] = fallback_points(after)
    return [after[number] for number in each.scored_as]


def _bin_named(label: str, each: Characteristic) -> int:
    labels = [own.label for own in each.bins]
    found = [n for n, own in enumerate(labels) if own == label]
    found = found or [n for n, own in enumerate(labels) if _loosely(own) == _loosely(label)]
    if len(found) != 1:
        problem = "several bins" if found else "no bin"
        listed = ", ".join(f'"{own}"' for own in labels)
        raise RecipeError(f'"{each.name}" has {problem} named "{label}". Its bins are: {listed}.')
    if (joined := each.scored_as[found[0]]) != found[0]:
        raise RecipeError(
            f'The missing values of "{each.name}" have joined "{labels[joined]}". Set the points '
            "of that bin, or train without missing_joins."
        )
    return found[0]


def _loosely(label: str) -> str:
    return "".join(label.casefold().split())


def _check_shape(each: Characteristic, override: PointsOverride, recipe: Recipe) -> list[str]:
    """A shape that the recipe states must hold. One that the fit merely had gets a note."""
    rule = recipe.rule(each.name)
    shape = rule.monotone or recipe.binning.monotone
    held = [n for n, own in enumerate(each.bins) if own.kind == "ordinary" and own.rows]
    fitted = [override.direction * override.fitted[n] for n in held]
    now, trend = [override.safety[n] for n in held], trend_in_words(each, override.safety)
    if not rule.is_ordered:
        return []
    if shape != "auto" and has_shape(fitted, shape) and not has_shape(now, shape):
        raise RecipeError(
            f'These points break monotone = "{shape}" of "{each.name}". {trend} Change its '
            "neighbours' points too, or train with another shape."
        )
    turned = (has_shape(fitted, s) and not has_shape(now, s) for s in ("increasing", "decreasing"))
    return [f'The points of "{each.name}" no longer run as fitted. {trend}'] * any(turned)
