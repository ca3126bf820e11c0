"""The protocols that split loans into folds. Every family gets the same splits."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, get_args

import numpy as np

from obligor.arrays import Bools, Ints
from obligor.errors import DataError, InputError
from obligor.metrics.frequencies import rarer_class
from obligor.metrics.splits import balanced_draw, stratified_folds, stratified_holdout
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.training.holdout import MIN_PER_CLASS, check_classes, holdout_mask
from obligor.validation.periods import Period, by_period, finest_period

Name = Literal[
    "holdout", "out-of-time", "test-file", "k-fold", "per-period", "walk-forward", "bootstrap"
]

HOLDOUT = 0.2
FOLDS = 10
BOOTSTRAP_DRAWS = 30
MAX_FITS = 1_000
MAX_PERIODS = 8
MIN_MEASURED = 2
"""The fewest loans of each class to measure on, since one loan has no variance."""

_OPTIONS: dict[Name, set[str]] = {
    "holdout": {"holdout", "repeats"},
    "out-of-time": {"holdout", "since"},
    "test-file": {"test"},
    "k-fold": {"folds", "repeats"},
    "per-period": {"folds", "repeats", "period"},
    "walk-forward": {"since", "period"},
    "bootstrap": {"holdout", "since", "test", "repeats"},
}


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """The user's options for splitting. Without a `name`, the other options imply one."""

    name: Name | None = None
    holdout: float | None = None
    folds: int | None = None
    repeats: int | None = None
    since: date | None = None
    period: Period | None = None

    def __post_init__(self) -> None:
        for what, value, known in (("protocol", self.name, Name), ("period", self.period, Period)):
            if value not in (None, *get_args(known)):
                raise InputError(f"The {what} is one of: {', '.join(get_args(known))}.")
        if self.holdout is not None and not 0 < self.holdout <= 0.9:
            raise InputError("The hold-out is a share of the loans, above 0 and up to 0.9.")
        if self.folds is not None and self.folds < 2:
            raise InputError("Cross-validation needs at least 2 folds.")
        if self.repeats is not None and self.repeats < 1:
            raise InputError("The number of repeats is 1 or more.")
        if not isinstance(self.since, date | None):
            raise InputError("since is a date, such as datetime.date(2026, 1, 31).")
        if self.holdout and self.since:
            raise InputError("Give --holdout or --since, not both.")
        _check_fits((self.folds or 1) * (self.repeats or 1))

    def resolve(self, recipe: Recipe, *, tested: bool) -> Name:
        """The protocol's name. An option that it has no use for is an error."""
        given = {key for key, value in vars(self).items() if value and key != "name"}
        given |= {"test"} if tested else set()
        given -= {"repeats"} if self.repeats == 1 else set()
        implied: tuple[tuple[Name, object], ...] = (
            ("test-file", tested),
            ("per-period", self.period and self.folds),
            ("k-fold", self.folds),
            ("walk-forward", self.period),
            ("out-of-time", self.since or (recipe.date and "repeats" not in given)),
        )
        name = self.name or next((each for each, sign in implied if sign), "holdout")
        if unused := sorted(given - _OPTIONS[name]):
            takes = ", ".join(f"--{key}" for key in sorted(_OPTIONS[name]))
            raise InputError(f"The {name} protocol has no use for --{unused[0]}. It takes {takes}.")
        if tested and given & {"holdout", "since"}:
            raise InputError("With --test, nothing is held out: leave out --holdout and --since.")
        if name == "test-file" and not tested:
            raise InputError("The test-file protocol needs --test FILE.")
        if not recipe.date and (
            self.since or name in ("out-of-time", "per-period", "walk-forward")
        ):
            raise InputError(
                f"The {name} protocol needs each loan's application date. Name its column with "
                "--date, or as date in the recipe."
            )
        return name


@dataclass(frozen=True)
class Fold:
    """Row numbers to fit on, among all the loans, and to measure on, among `Splits.measured`."""

    name: str
    train: Ints
    test: Ints
    repeat: int = 0
    period: str = ""
    """Folds of one repeat and period make a round, whose predictions are measured together."""


@dataclass(frozen=True)
class Splits:
    """The folds of one protocol, and the loans that they measure on."""

    protocol: Name | Literal["frozen", "sample"]
    description: str
    measured: Loans
    folds: tuple[Fold, ...]
    shown: int = 0
    """The fold whose fit a report describes."""
    notes: tuple[str, ...] = ()
    bad_rate: float | None = None
    """For the balanced bootstrap, the bad rate of the loans that the samples were drawn from."""


def split_loans(
    loans: Loans, test: Loans | None, recipe: Recipe, protocol: Protocol, seed: int
) -> Splits:
    """Make the folds of `protocol`, and check that each has enough goods and bads."""
    name = protocol.resolve(recipe, tested=test is not None)
    check_classes(loans, MIN_PER_CLASS, "There are", "Add loans, or check the bad value.")
    if name == "k-fold":
        splits = _k_fold(loans, protocol, seed)
    elif name == "per-period":
        splits = _per_period(loans, protocol, seed)
    elif name == "walk-forward":
        splits = _walk_forward(loans, protocol)
    elif name == "holdout":
        splits = _random_holdouts(loans, protocol, seed)
    else:
        splits = _one_split(loans, test, recipe, protocol, seed)
    _check_fits(len(splits.folds))
    for fold in splits.folds:
        if rarer_class(loans.bad[fold.train]) < MIN_PER_CLASS // 2:
            what = f"To fit on, the {fold.name} leaves"
            check_classes(loans.take(fold.train), MIN_PER_CLASS // 2, what, "Hold fewer out.")
    first = np.concatenate([fold.test for fold in splits.folds if not fold.repeat])
    check_classes(splits.measured.take(first), MIN_MEASURED, "To measure on there are", "Add some.")
    return _drop_unmeasured(
        _balanced(loans, splits, protocol, seed) if name == "bootstrap" else splits
    )


def _check_fits(count: int) -> None:
    if count > MAX_FITS:
        raise InputError(
            f"That makes {count:,} fits of each family, and {MAX_FITS:,} is the most. Ask for "
            "fewer folds or repeats."
        )


def _rng(seed: int, repeat: int) -> np.random.Generator:
    """The first repeat draws the same hold-out as training does."""
    return np.random.default_rng([seed, 0, repeat])


def _holdout_fold(name: str, held: Bools, repeat: int = 0) -> Fold:
    return Fold(name, np.flatnonzero(~held), np.flatnonzero(held), repeat)


def _repeats_text(repeats: int) -> str:
    return f", repeated {repeats:,} times" * (repeats > 1)


def _random_holdouts(loans: Loans, protocol: Protocol, seed: int) -> Splits:
    share, repeats = protocol.holdout or HOLDOUT, protocol.repeats or 1
    folds = tuple(
        _holdout_fold(
            f"hold-out {r + 1}" if repeats > 1 else "hold-out",
            stratified_holdout(loans.bad, share, _rng(seed, r)),
            r,
        )
        for r in range(repeats)
    )
    text = f"a stratified hold-out of {len(folds[0].test):,} loans{_repeats_text(repeats)}"
    return Splits("holdout", text, loans, folds)


def _one_split(
    loans: Loans, test: Loans | None, recipe: Recipe, protocol: Protocol, seed: int
) -> Splits:
    if test is not None:
        fold = Fold("test file", np.arange(len(loans)), np.arange(len(test)))
        return Splits("test-file", f"a test file of {len(test):,} loans", test, (fold,))
    if protocol.since:
        held = loans.day >= protocol.since.toordinal()
        text = f"the {held.sum():,} latest loans, from {protocol.since} on"
    else:
        held, text = holdout_mask(loans, recipe, protocol.holdout or HOLDOUT, seed)
    undated = _undated_note(loans, "are fitted on, though they may be later") if recipe.date else ()
    return Splits("out-of-time", text, loans, (_holdout_fold("hold-out", held),), notes=undated)


def _folds_of(loans: Loans, rows: Ints, protocol: Protocol, seed: int, period: str) -> list[Fold]:
    count, repeats, folds = protocol.folds or FOLDS, protocol.repeats or 1, []
    for repeat in range(repeats):
        number = stratified_folds(loans.bad[rows], count, _rng(seed, repeat))
        for k in range(count):
            name = f"fold {k + 1}{f' of {period}' * bool(period)}"
            name += f", repeat {repeat + 1}" * (repeats > 1)
            folds.append(Fold(name, rows[number != k], rows[number == k], repeat, period))
    return folds


def _k_fold(loans: Loans, protocol: Protocol, seed: int) -> Splits:
    count = protocol.folds or FOLDS
    check_classes(loans, count, f"For {count:,} folds there are", "Ask for fewer folds.")
    text = f"all {len(loans):,} loans, by stratified {count}-fold cross-validation"
    folds = _folds_of(loans, np.arange(len(loans)), protocol, seed, "")
    return Splits("k-fold", text + _repeats_text(protocol.repeats or 1), loans, tuple(folds))


def _per_period(loans: Loans, protocol: Protocol, seed: int) -> Splits:
    """Qiu §2.3: each period is cross-validated alone, and the periods' figures are averaged."""
    count = protocol.folds or FOLDS
    period = protocol.period or finest_period(loans.day, MAX_PERIODS)
    least, periods = max(count, MIN_PER_CLASS), by_period(loans.day, period)
    used = {p: rows for p, rows in periods.items() if rarer_class(loans.bad[rows]) >= least}
    if not used:
        raise DataError(
            f"No {period} has {least} good and {least} bad loans. Ask for a longer --period, or "
            "fewer folds."
        )
    _check_fits(len(used) * count * (protocol.repeats or 1))
    folds = [f for name, rows in used.items() for f in _folds_of(loans, rows, protocol, seed, name)]
    size = sum(map(len, used.values()))
    text = f"{size:,} loans, by stratified {count}-fold cross-validation within each {period}"
    thin = ", ".join(name for name in periods if name not in used)
    notes = [f"Left out, with fewer than {least} goods or bads: {thin}."] * bool(thin)
    latest = len(folds) - count * (protocol.repeats or 1)
    text += _repeats_text(protocol.repeats or 1)
    return Splits("per-period", text, loans, tuple(folds), latest, (*notes, *_undated_note(loans)))


def _walk_forward(loans: Loans, protocol: Protocol) -> Splits:
    """Each period is scored by a fit on all the loans before it."""
    period, folds = protocol.period or finest_period(loans.day, MAX_PERIODS), []
    later = np.where(loans.day >= (protocol.since or date.min).toordinal(), loans.day, np.nan)
    for name, rows in by_period(later, period).items():
        earlier = np.flatnonzero(loans.day < loans.day[rows].min())
        if rarer_class(loans.bad[earlier]) >= MIN_PER_CLASS:
            folds.append(Fold(name, earlier, rows))
    if not folds:
        raise DataError(
            f"No {period} comes after {MIN_PER_CLASS} good and {MIN_PER_CLASS} bad loans. Ask for "
            "a shorter --period, or an earlier --since."
        )
    text = (
        f"the {sum(len(fold.test) for fold in folds):,} loans from {folds[0].name} on, each "
        f"{period} scored by a fit on all earlier loans"
    )
    return Splits("walk-forward", text, loans, tuple(folds), len(folds) - 1, _undated_note(loans))


def _undated_note(loans: Loans, treatment: str = "are left out") -> tuple[str, ...]:
    count = int(np.isnan(loans.day).sum())
    return (f"{count:,} loans have no date, and {treatment}.",) * bool(count)


def _balanced(loans: Loans, splits: Splits, protocol: Protocol, seed: int) -> Splits:
    """Zhang and Härdle, §4: many fits on equal numbers of goods and bads, and one test set."""
    (whole,), draws = splits.folds, protocol.repeats or BOOTSTRAP_DRAWS
    drawn = (balanced_draw(loans.bad[whole.train], _rng(seed, r + 1)) for r in range(draws))
    folds = tuple(
        Fold(f"draw {r + 1}", whole.train[rows], whole.test, r) for r, rows in enumerate(drawn)
    )
    text = f"{splits.description}, by {draws:,} fits on equal numbers of goods and bads"
    bad_rate = float(np.average(loans.bad[whole.train], weights=loans.weight[whole.train]))
    return Splits("bootstrap", text, splits.measured, folds, notes=splits.notes, bad_rate=bad_rate)


def _drop_unmeasured(splits: Splits) -> Splits:
    used = np.unique(np.concatenate([fold.test for fold in splits.folds]))
    folds = tuple(replace(f, test=used.searchsorted(f.test)) for f in splits.folds)
    return replace(splits, measured=splits.measured.take(used), folds=folds)
