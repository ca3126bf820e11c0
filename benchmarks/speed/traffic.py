"""What a loan system sends to POST /score, with each family, beside LightGBM behind FastAPI.

Every request has an applicant, a reference and an idempotency key of its own, and default options.
BENCHMARK_POSTGRES_URL names a server on which a database may be created. Without it, only SQLite
is measured.
"""

import os
import secrets
import shutil
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

import lightgbm
import numpy as np
import sqlalchemy as sa

from benchmarks.speed.peer_apps import TREES, command
from benchmarks.speed.race import numeric_split, require
from benchmarks.speed.servers import OBLIGOR, Installation, Server, ask, installation
from benchmarks.speed.trained import Trained
from obligor.db import urls
from obligor.families.registry import family_named

AIMS = {"scorecard": 1.0, "knn": 0.5, "gam": 0.5}
"""Of the peer's rate, on SQLite."""
POSTGRESQL_AIM = 0.7
"""Of the same families' own rate on SQLite."""
ROUNDS, SECONDS = 3, 9
SHORT_SECONDS = 3
"""Of the one round that a family without an aim gets, as do two workers."""
PEER_SECONDS = 2

PEER, SQLITE, POSTGRESQL = "LightGBM", "SQLite", "PostgreSQL"


@dataclass(frozen=True)
class Rates:
    """One family's requests a second. `two` are with two workers, on every core."""

    family: str
    one: Mapping[str, float]
    two: Mapping[str, float]

    HEADER = (
        *("Family", PEER, SQLITE, "Of the peer's", POSTGRESQL, "Of SQLite's"),
        *(f"Two workers: {SQLITE}", POSTGRESQL),
    )

    @property
    def holds(self) -> bool:
        ours = self.one[SQLITE]
        return self.family not in AIMS or (
            ours >= AIMS[self.family] * self.one[PEER]
            and self.one.get(POSTGRESQL, ours) >= POSTGRESQL_AIM * ours
        )

    def cells(self) -> tuple[str, ...]:
        one, cells = self.one, [self.family, _shown(self.one[PEER])]
        for name, base in ((SQLITE, PEER), (POSTGRESQL, SQLITE)):
            cells += _shown(one.get(name)), f"{one[name] / one[base]:.2f}" if name in one else ""
        return *cells, _shown(self.two[SQLITE]), _shown(self.two.get(POSTGRESQL))


def _shown(rate: float | None) -> str:
    return "not measured" if rate is None else f"{float(f'{rate:.3g}'):,g}"


def measure(trained: Trained) -> Iterator[Rates]:
    _, held, target = numeric_split()
    applicants = held.drop(target).unique(maintain_order=True).to_dicts()
    bodies = [{"applicant": each, "reference": "application-NUMBER"} for each in applicants]
    with ExitStack() as stack:
        homes = {SQLITE: stack.enter_context(installation())}
        if server := os.environ.get("BENCHMARK_POSTGRES_URL"):
            url = stack.enter_context(_durable_database(server))
            homes[POSTGRESQL] = stack.enter_context(installation(url))
        _install(trained, homes)
        one = _one_worker(trained.families, homes, bodies)
        two = _two_workers(trained.families, homes, bodies)
    for family in trained.families:
        yield Rates(family, one[family], two[family])


@contextmanager
def _durable_database(server: str) -> Iterator[str]:
    """The URL of a new database, which is dropped afterwards."""
    address, name = urls.parse(server), f"obligor_speed_{secrets.token_hex(4)}"
    engine = sa.create_engine(address, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with engine.connect() as connection:
        for setting in ("fsync", "synchronous_commit", "full_page_writes"):
            if connection.scalar(sa.select(sa.func.current_setting(setting))) == "off":
                raise SystemExit(
                    f"BENCHMARK_POSTGRES_URL names a server with {setting} off, so its commits "
                    "are not durable. Name one with the default settings."
                )
        connection.execute(sa.text(f"CREATE DATABASE {name}"))
        try:
            yield address.set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(sa.text(f"DROP DATABASE {name} WITH (FORCE)"))


def _install(trained: Trained, homes: Mapping[str, Installation]) -> None:
    """Give each database every model, and the design set of the one that follows its own."""
    home = homes[SQLITE]
    first = max(trained.families, key=lambda family: family_named(family).follows_design_set)
    shutil.copytree(trained.installation(first), home.folder, dirs_exist_ok=True)
    for family in trained.families:
        if family != first:
            home.run("models", "import", str(trained.artifact(family)))
    if POSTGRESQL in homes:
        home.run("db", "backup", backup := str(home.folder / "models.backup"))
        homes[POSTGRESQL].run("db", "restore", backup)

    training, _, target = numeric_split()
    inputs = training.drop(target)
    loans = lightgbm.Dataset(
        inputs.to_numpy(), training[target].to_numpy(), feature_name=inputs.columns
    )
    booster = lightgbm.train({"objective": "binary", "verbose": -1}, loans, num_boost_round=200)
    booster.save_model(home.folder / TREES)


def _one_worker(
    families: Sequence[str], homes: Mapping[str, Installation], bodies: Sequence[dict[str, object]]
) -> dict[str, dict[str, float]]:
    """By family and database, the median rate. The peer takes its turn in each round."""
    medians, unrecorded = {}, [body | {"record": False} for body in bodies]
    with ExitStack() as stack:
        peer = stack.enter_context(homes[SQLITE].serving(command("lightgbm"), "/docs"))
        servers = {name: stack.enter_context(home.serving()) for name, home in homes.items()}
        theirs = peer.pds(bodies)
        for family in families:
            for name, home in homes.items():
                _promote(family, home, servers[name], bodies)
            ours, *others = (server.pds(unrecorded) for server in servers.values())
            require(all(each == ours for each in others), f"{family}'s PDs differ by database")
            likeness = np.corrcoef(ours, theirs)[0, 1]
            require(likeness > 0.7, f"{family}'s PDs correlate only {likeness:.2f}")
            rates = defaultdict(list)
            for seconds in [SECONDS] * ROUNDS if family in AIMS else [SHORT_SECONDS]:
                rates[PEER].append(homes[SQLITE].rate(peer, bodies, PEER_SECONDS)[0])
                for name, home in homes.items():
                    rates[name].append(_committed_rate(home, servers[name], bodies, seconds))
            medians[family] = {name: statistics.median(own) for name, own in rates.items()}
    return medians


def _two_workers(
    families: Sequence[str], homes: Mapping[str, Installation], bodies: Sequence[object]
) -> dict[str, dict[str, float]]:
    cores = f"{min(os.sched_getaffinity(0))},{os.environ['BENCHMARK_OTHER_CORES']}"
    serve = "taskset", "--cpu-list", cores, *OBLIGOR, "serve", "--workers", "2"
    rates = defaultdict(dict)
    for name, home in homes.items():
        with home.serving(serve) as server:
            home.counted_rate(server, bodies, 2)  # One worker is ready before the other.
            for family in families:
                _promote(family, home, server, bodies)
                rates[family][name] = _committed_rate(home, server, bodies, SHORT_SECONDS)
    return rates


def _promote(family: str, home: Installation, server: Server, bodies: Sequence[object]) -> None:
    """Make it the champion, and have the workers and the job worker load what it needs."""
    with closing(server.connection()) as connection:
        ask(connection, "/admin/promote", {"model": family})
        answer = ask(connection, "/score", bodies[0])
    require(answer["model"].startswith(f"{family}:"), f"{answer['model']} answers for {family}")
    home.wait_until_counted()


def _committed_rate(
    home: Installation, server: Server, bodies: Sequence[object], seconds: int
) -> float:
    tables = "decisions", "idempotency_keys"
    before = list(map(home.rows, tables))
    rate, answered = home.counted_rate(server, bodies, seconds)
    for table, count in zip(tables, before, strict=True):
        require(home.rows(table) - count >= answered, f"some {table} were not stored")
    return rate
