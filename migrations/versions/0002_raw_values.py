"""Decisions get typed columns and are compressed, and an idempotency entry no longer copies them.

Every stored value stays as it was. Decisions can be overridden, monitoring learns which loans were
approved, and a portfolio's recipe states that it has none of the floors on bins that came later.
"""

import hashlib
import io
import json
import zipfile
from collections import Counter, defaultdict
from contextlib import suppress
from datetime import UTC
from functools import cache
from itertools import groupby

import numpy as np
import sqlalchemy as sa
from alembic import context, op
from pydantic_core import from_json

from obligor.errors import ArtifactError
from obligor.model.format_1 import upgraded_recipe
from obligor.recipe.recipe import Recipe
from obligor.service.decisions.compression import Codec

revision, down_revision = "0002", "0001"

Serial = sa.BigInteger().with_variant(sa.Integer, "sqlite")
Moment = sa.DateTime(timezone=True)
ANSWERED = "design_set_revision", "pd", "score", "grade", "decision"


def upgrade() -> None:
    connection = op.get_bind()
    op.rename_table("decisions", "old_decisions")
    op.rename_table("uncounted", "old_uncounted")
    _copy_decisions(connection, _copy_idempotency(connection))
    _copy_queue()
    _add_overrides()
    _add_change_control(connection)
    _mark_approvals(connection)
    _part_what_if_scores(connection)
    _recount_outcomes(connection)
    _list_unlinked_loans()
    _mark_cleaned_loans(connection)
    _add_rejects()
    _upgrade_recipes(connection)

    _progress(0.95, "dropping the old tables")
    is_sqlite = connection.dialect.name == "sqlite"
    if is_sqlite:  # Or the log would take a zeroed copy of them. The file is rewritten afterwards.
        op.execute("PRAGMA secure_delete = FAST")
    for name in ("shadow_scores", "old_uncounted", "old_decisions", "idempotency", "key_of"):
        op.drop_table(name)
    op.execute("PRAGMA secure_delete = ON" if is_sqlite else "ANALYZE decisions")


def _progress(done: float, step: str) -> None:
    context.config.attributes["progress"](done, step)


def _required(name: str, *kind) -> sa.Column:
    return sa.Column(name, *kind, nullable=False)


def _reflected(connection: sa.Connection, name: str) -> sa.Table:
    return sa.Table(name, sa.MetaData(), autoload_with=connection, resolve_fks=False)


def _in_chunks(connection: sa.Connection, query: sa.Select, size: int, span: tuple, step: str):
    """The rows of `query` in chunks, reporting progress between the two shares in `span`."""
    counted = sa.select(sa.func.count()).select_from(query.selected_columns[0].table)
    total, done = connection.scalar(counted), 0
    for rows in connection.execute(query.execution_options(yield_per=size)).partitions():
        yield rows
        done += len(rows)
        _progress(span[0] + (span[1] - span[0]) * done / total, f"{step}: {done:,} of {total:,}")


def _copy_idempotency(connection: sa.Connection) -> sa.Table:
    """Gives a table of the key under which each decision was made."""
    entries = op.create_table(
        "idempotency_keys",
        sa.Column("key", sa.LargeBinary, primary_key=True),
        sa.Column("fingerprint", sa.LargeBinary),
        _required("portfolio", sa.Integer, sa.ForeignKey("portfolios.id")),
        _required("created_at", Moment),
        _required("results", sa.Text),
    )
    key_of = op.create_table(
        "key_of",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("idempotency_key", sa.LargeBinary),
        sqlite_with_rowid=False,
    )
    query = _reflected(connection, "idempotency").select()
    # Few at a time, since a batch's reply may take many megabytes.
    for rows in _in_chunks(connection, query, 25, (0, 0.3), "idempotency keys"):
        new, links = [], []
        for row in rows:
            key = hashlib.sha256(f"{row.caller} {row.key}".encode()).digest()[:16]
            reply = json.loads(row.body) if row.body else {"results": []}
            results = [
                each.get("decision_id", each) if each else None
                for each in reply.get("results", [reply])
            ]
            links += [{"id": i, "idempotency_key": key} for i in results if isinstance(i, str)]
            new.append(
                {
                    "key": key,
                    "fingerprint": bytes.fromhex(row.fingerprint)[:16] or None,
                    "portfolio": row.portfolio,
                    "created_at": row.created_at,
                    "results": json.dumps(results),
                }
            )
        connection.execute(entries.insert(), new)
        if links:
            connection.execute(key_of.insert(), links)
    return key_of


def _copy_decisions(connection: sa.Connection, key_of: sa.Table) -> None:
    decisions = op.create_table(
        "decisions",
        sa.Column("number", Serial, primary_key=True),
        _required("id", sa.Text),
        _required("portfolio", sa.Integer, sa.ForeignKey("portfolios.id")),
        _required("model", sa.Integer, sa.ForeignKey("models.id")),
        _required("frozen", sa.Boolean),
        _required("by_champion", sa.Boolean),
        sa.Column("design_set_revision", sa.Integer),
        sa.Column("reference", sa.Text),
        _required("actor", sa.Text),
        _required("created_at", Moment),
        sa.Column("applied_on", sa.Date),
        _required("pd", sa.Double),
        _required("score", sa.Integer),
        _required("grade", sa.Text),
        _required("decision", sa.Text),
        _required("final_decision", sa.Text),
        _required("outside_filters", sa.Boolean),
        sa.Column("batch", sa.Text),
        sa.Column("idempotency_key", sa.LargeBinary),
        _required("applicant", sa.LargeBinary),
        _required("details", sa.LargeBinary),
        _required("as_sent", sa.Boolean),
        sa.Column("amount", sa.Double),
    )
    dictionaries = op.create_table(
        "dictionaries",
        sa.Column(
            "model", sa.Integer, sa.ForeignKey("models.id"), primary_key=True, autoincrement=False
        ),
        _required("content", sa.LargeBinary),
    )

    @cache
    def codec(model: int) -> Codec:
        content = _dictionary(_artifact(connection, model))
        connection.execute(dictionaries.insert(), {"model": model, "content": content})
        return Codec(content)

    old = _reflected(connection, "old_decisions")
    query = sa.select(old, key_of.c.idempotency_key).outerjoin(key_of, key_of.c.id == old.c.id)
    for rows in _in_chunks(connection, query.order_by(old.c.id), 2_000, (0.3, 0.85), "decisions"):
        new = []
        for row in rows:
            text, compress = row.answer.encode(), codec(row.model).compress
            answer, values = from_json(text), row._asdict()
            del values["answer"]
            values |= {name: answer[name] for name in ANSWERED} | {"as_sent": False}
            values["final_decision"] = answer["decision"]
            values["outside_filters"] = "outside_filter" in (w["code"] for w in answer["warnings"])
            values["applicant"] = compress(row.applicant.encode())
            values["details"] = compress(text[text.index(b',"reasons":') :])
            new.append(values)
        connection.execute(decisions.insert(), new)

    _progress(0.86, "indexing the decisions")
    in_order, referenced = ["created_at", "number"], sa.text("reference IS NOT NULL")
    op.create_index("decision_ids", "decisions", ["id"], unique=True)
    op.create_index("decisions_in_order", "decisions", ["portfolio", *in_order])
    op.create_index("decisions_of_model", "decisions", ["model", *in_order, "decision"])
    op.create_index("decisions_of_kind", "decisions", ["portfolio", "decision", *in_order])
    op.create_index(
        "decisions_of_final_kind", "decisions", ["portfolio", "final_decision", *in_order]
    )
    op.create_index(
        "decisions_of_reference",
        "decisions",
        ["reference", "portfolio", *in_order],
        sqlite_where=referenced,
        postgresql_where=referenced,
    )


def _artifact(connection: sa.Connection, model: int) -> bytes:
    query = sa.text("SELECT content FROM artifacts WHERE model = :model")
    return bytes(connection.scalar(query, {"model": model}) or b"")


def _dictionary(artifact: bytes) -> bytes:
    """Any content gives the same decisions back. A good one makes them small."""
    from obligor.model.artifact import from_bytes
    from obligor.service.decisions.answers import dictionary_of

    try:
        return dictionary_of(from_bytes(artifact, "The artifact"))
    except ArtifactError:
        return b',"reasons":[],"explanation":{},"warnings":[]}'


def _of_decision() -> sa.Column:
    reference = sa.ForeignKey("decisions.id", ondelete="CASCADE")
    return sa.Column("decision", sa.Text, reference, primary_key=True)


def _copy_queue() -> None:
    op.create_table(
        "uncounted", _of_decision(), _required("model", sa.Integer), sqlite_with_rowid=False
    )
    op.execute("INSERT INTO uncounted (decision, model) SELECT decision, model FROM old_uncounted")


def _add_overrides() -> None:
    of_decision = sa.ForeignKey("decisions.id", ondelete="CASCADE")
    op.create_table(
        "overrides",
        sa.Column("decision_id", sa.Text, of_decision, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
        *(_required(name, sa.Text) for name in ("decision", "comment", "reason_codes", "actor")),
        _required("created_at", Moment),
        sa.Column("idempotency_key", sa.LargeBinary),
        sa.Column("fingerprint", sa.LargeBinary),
    )
    op.create_index("overrides_by_key", "overrides", ["idempotency_key"], unique=True)
    op.create_table(
        "overridden",
        sa.Column("id", sa.Text, primary_key=True),
        _required("model", sa.Integer, sa.ForeignKey("models.id")),
        _required("day", sa.Date),
        _required("decision", sa.Text),
        _required("final_decision", sa.Text),
        sa.Column("amount", sa.Double),
        _required("what_if", sa.Boolean),
    )
    op.create_index("overridden_of_model", "overridden", ["model", "day"])


def _add_change_control(connection: sa.Connection) -> None:
    def texts(*names: str) -> list[sa.Column]:
        return [sa.Column(name, sa.Text) for name in names]

    def of_portfolio() -> sa.Column:
        return _required("portfolio", sa.Integer, sa.ForeignKey("portfolios.id"))

    for column in (*texts("portfolio", "created_by"), sa.Column("expires_at", Moment)):
        op.add_column("api_keys", column)
    for column in texts("comment", "approved_by"):
        op.add_column("promotions", column)
    op.add_column(
        "portfolios", sa.Column("two_person", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.create_table(
        "trials",
        sa.Column("id", sa.Integer, primary_key=True),
        of_portfolio(),
        _required("champion", sa.Integer, sa.ForeignKey("models.id")),
        _required("challenger", sa.Integer, sa.ForeignKey("models.id")),
        _required("pinned", sa.Boolean),
        _required("share", sa.Double),
        _required("actor", sa.Text),
        _required("started_at", Moment),
        sa.Column("ended_at", Moment),
    )
    op.create_table(
        "proposals",
        sa.Column("id", sa.Text, primary_key=True),
        of_portfolio(),
        *(_required(name, sa.Text) for name in ("action", "proposed_by", "status")),
        *(_required(name, sa.Boolean) for name in ("pinned", "force")),
        *texts("model", "model_id", "champion", "comment", "decided_by"),
        sa.Column("share", sa.Double),
        _required("proposed_at", Moment),
        sa.Column("decided_at", Moment),
    )
    op.create_table(
        "audit_events",
        sa.Column("id", sa.Text, primary_key=True),
        _required("at", Moment),
        *(_required(name, sa.Text) for name in ("actor", "action", "details")),
        *texts("portfolio", "subject", "comment"),
    )
    op.create_index("audit_events_of_action", "audit_events", ["action", "id"])
    refusal = "'Audit events are never changed.'"
    if connection.dialect.name == "sqlite":
        for verb in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER audit_events_no_{verb} BEFORE {verb} ON audit_events "
                f"BEGIN SELECT RAISE(ABORT, {refusal}); END"
            )
    else:
        op.execute(
            "CREATE OR REPLACE FUNCTION audit_events_refuse() RETURNS trigger LANGUAGE plpgsql "
            f"AS $$ BEGIN RAISE integrity_constraint_violation USING MESSAGE = {refusal}; END $$"
        )
        op.execute(
            "CREATE TRIGGER audit_events_no_change BEFORE UPDATE OR DELETE ON audit_events "
            "FOR EACH ROW EXECUTE FUNCTION audit_events_refuse()"
        )


def _mark_approvals(connection: sa.Connection) -> None:
    """Under schema 0001, a score was approved exactly if it reached its model's cut-off."""
    _progress(0.9, "monitoring's counts")
    op.create_table(
        "shadow_decisions",
        _of_decision(),
        sa.Column("shadow", sa.Integer, sa.ForeignKey("shadows.model"), primary_key=True),
        _required("due", sa.Boolean),
        _required("day", sa.Date),
        _required("champion", sa.Integer),
        _required("champion_score", sa.Integer),
        _required("champion_approved", sa.Boolean),
        sa.Column("score", sa.Integer),
        sa.Column("approved", sa.Boolean),
        sa.Column("fault", sa.Text),
        sa.Column("amount", sa.Double),
        sqlite_with_rowid=False,
    )
    for name, kind, default in (
        ("has_weight", sa.Boolean, sa.true()),
        ("answer", sa.Text, "decline"),
        ("what_if", sa.Boolean, sa.false()),
        ("grade", sa.Integer, "-1"),
    ):
        op.add_column("outcomes", sa.Column(name, kind, nullable=False, server_default=default))
    op.add_column("outcomes", sa.Column("amount", sa.Double))
    op.rename_table("tallies", "daily_aggregates")
    op.execute(_STOP_PROMOTED_SHADOWS)

    used = "SELECT model FROM shadows UNION SELECT model FROM outcomes UNION SELECT model FROM "
    for model in connection.scalars(sa.text(f"{used} daily_aggregates")).all():
        values = {"model": model, "cutoff": _cutoff(connection, model)}
        values["lowest"] = values["cutoff"]
        with suppress(Exception):  # A damaged artifact must not stop the upgrade.
            values["lowest"] -= _manifest(connection, model)["policy"]["refer_band"]
        for statement in (_COPY_SHADOW_SCORES, _MARK_OUTCOMES):
            connection.execute(sa.text(statement), values)

    faulty = sa.text("fault IS NOT NULL")
    op.create_index("shadow_decisions_due", "shadow_decisions", ["shadow", "due", "decision"])
    op.create_index(
        "shadow_decision_faults",
        "shadow_decisions",
        ["shadow", "fault"],
        sqlite_where=faulty,
        postgresql_where=faulty,
    )


_COPY_SHADOW_SCORES = """
INSERT INTO shadow_decisions
    (decision, shadow, due, day, champion, champion_score, champion_approved,
    score, approved, fault)
SELECT s.decision, s.shadow, s.due, s.day, s.champion, s.champion_score, d.decision = 'approve',
    s.score, s.score >= :cutoff, s.fault
FROM shadow_scores s JOIN decisions d ON d.id = s.decision
WHERE s.shadow = :model
"""
_MARK_OUTCOMES = """
UPDATE outcomes SET
    answer = CASE WHEN score >= :cutoff THEN 'approve' WHEN score >= :lowest THEN 'refer'
        ELSE 'decline' END,
    what_if = model NOT IN (SELECT model FROM promotions)
        OR EXISTS (SELECT 1 FROM decisions d WHERE d.id = outcomes.decision AND NOT d.by_champion),
    has_weight = (SELECT r.weight IS NOT NULL FROM records r WHERE r.id = outcomes.record)
WHERE model = :model
"""
_STOP_PROMOTED_SHADOWS = """
UPDATE shadows SET error = NULL,
    removed_at = (SELECT max(p.at) FROM promotions p WHERE p.model = shadows.model)
WHERE removed_at IS NULL AND model IN
    (SELECT model FROM promotions WHERE id IN (SELECT max(id) FROM promotions GROUP BY portfolio))
"""


def _part_what_if_scores(connection: sa.Connection) -> None:
    """Schema 0001 counted a model's what-if scores with its traffic.

    A model that never served has no traffic. For another, the days that what-if scores touched are
    queued to be counted again, unless that would lose more deleted decisions than it corrects.
    """
    op.execute(
        "UPDATE daily_aggregates SET kind = 'what_if_decisions' "
        "WHERE kind = 'decisions' AND model NOT IN (SELECT model FROM promotions)"
    )
    aggregates, queue = (_reflected(connection, n) for n in ("daily_aggregates", "uncounted"))
    made = _reflected(connection, "decisions").c
    mixed = "SELECT DISTINCT model FROM decisions WHERE NOT by_champion AND model IN "
    for model in connection.scalars(sa.text(f"{mixed} (SELECT model FROM promotions)")).all():
        query = sa.select(
            made.id, made.by_champion, made.reference, made.applied_on, made.created_at
        )
        query = query.where(made.model == model, ~sa.exists().where(queue.c.decision == made.id))
        ids, wrong, tried = defaultdict(list), Counter(), set()
        for row in connection.execute(query.order_by(made.created_at, made.number)):
            moment = row.created_at.astimezone(UTC) if row.created_at.tzinfo else row.created_at
            day = row.applied_on or moment.date()
            ids[day].append(row.id)
            wrong[day] += not row.by_champion or row.reference in tried  # Taken for a repeat.
            if row.reference and not row.by_champion:
                tried.add(row.reference)
        for day in +wrong:
            key = {"model": model, "kind": "decisions", "day": day}
            counts = connection.scalar(sa.select(aggregates.c.counts).filter_by(**key)) or b""
            if np.frombuffer(counts, "<f8")[6:9].sum() - len(ids[day]) <= wrong[day]:
                connection.execute(aggregates.delete().filter_by(**key))
                connection.execute(
                    queue.insert(), [{"decision": i, "model": model} for i in ids[day]]
                )


def _recount_outcomes(connection: sa.Connection) -> None:
    """Sum the outcomes again, now with those of referrals, outside the filters and withdrawn."""
    aggregates = _reflected(connection, "daily_aggregates")
    connection.execute(aggregates.delete().where(aggregates.c.kind.not_like("%decisions")))
    rows = connection.execute(sa.text(_SUM_OUTCOMES).columns(day=sa.Date)).all()
    for (model, what_if, state, day), group in groupby(rows, lambda row: row[:4]):
        table = np.array([row[4:] for row in group], "<f8").tobytes()
        kind = "what_if_" * what_if + state
        connection.execute(
            aggregates.insert(), {"model": model, "kind": kind, "day": day, "counts": table}
        )


_SUM_OUTCOMES = """
SELECT model, what_if, state, day, score, count(*), sum(b), sum(weight), sum(weight * b),
    sum(weight * weight), sum(weight * weight * b), sum(weight * pd), status, grade
FROM (
    SELECT *, CAST(bad AS INTEGER) AS b, CASE WHEN outside_filters THEN 4
        WHEN answer = 'refer' THEN 2 WHEN answer = 'approve' THEN 1 ELSE 0 END AS status
    FROM outcomes
) o
GROUP BY model, what_if, state, day, status, grade, score
ORDER BY model, what_if, state, day, status, grade, score
"""


def _list_unlinked_loans() -> None:
    """Of the loans that monitoring has read: those appended since a decision, which match none."""
    op.create_table(
        "unlinked",
        sa.Column(
            "record", Serial, sa.ForeignKey("records.id"), primary_key=True, autoincrement=False
        ),
        _required("design_set", sa.Integer),
        _required("day", sa.Date),
    )
    op.execute("""
INSERT INTO unlinked (record, design_set, day)
SELECT r.id, r.design_set, coalesce(r.date, date(c.at))
FROM changes c JOIN design_sets s ON s.id = c.design_set JOIN records r ON r.added_by = c.id
WHERE (c.revision <= s.counted_revision
        OR c.revision = s.counted_revision + 1 AND r.id <= s.counted_record)
    AND NOT r.erased
    AND EXISTS (SELECT 1 FROM decisions d WHERE d.portfolio = s.portfolio AND d.created_at <= c.at)
    AND NOT EXISTS (SELECT 1 FROM outcomes o WHERE o.record = r.id)
    AND NOT EXISTS (SELECT 1 FROM removals x JOIN changes xc ON xc.id = x.removed_by
        WHERE x.record = r.id AND xc.revision IS NOT NULL)
    AND NOT EXISTS (SELECT 1 FROM records t JOIN changes tc ON tc.id = t.added_by
        WHERE t.loan_id = r.loan_id AND t.design_set = s.id
        AND tc.revision = (SELECT min(revision) FROM changes WHERE design_set = s.id))
""")


def _add_rejects() -> None:
    op.create_table(
        "rejects",
        sa.Column("id", Serial, primary_key=True),
        _required("added_by", Serial, sa.ForeignKey("changes.id")),
        _required("key", sa.Text),
        sa.Column("loan_id", sa.Text),
        sa.Column("applicant", sa.Text),
        _required("refused", sa.Boolean),
        sa.Column("date", sa.Date),
        sa.Column("weight", sa.Double),
    )
    op.create_index("rejects_by_change", "rejects", ["added_by", "id"])
    op.create_index("rejects_by_loan", "rejects", ["loan_id"])
    op.add_column("design_sets", sa.Column("expired_refusals_from", Moment))
    op.add_column("jobs", sa.Column("since", sa.Date))


def _mark_cleaned_loans(connection: sa.Connection) -> None:
    """Schema 0001 kept loans' values as a recipe had cleaned them, beside a hash of those values.

    What its recipes did is kept, so that such a loan is still recognised if it is sent again.
    """
    _progress(0.92, "the design sets")
    for table, name, default in (
        ("records", "as_sent", sa.false()),
        ("records", "mean_weight", sa.true()),
        ("design_sets", "recipe_changed", sa.false()),
    ):
        op.add_column(table, sa.Column(name, sa.Boolean, nullable=False, server_default=default))
    op.execute("ALTER TABLE records DROP COLUMN fingerprint")
    op.add_column("portfolios", sa.Column("cleaned_by", sa.Text))

    for row in connection.execute(sa.text("SELECT id, recipe, design_set FROM portfolios")).all():
        recipes = [Recipe.model_validate_json(row.recipe)]
        models = sa.text("SELECT id FROM models WHERE portfolio = :id")
        for model in connection.scalars(models, {"id": row.id}).all():
            with suppress(Exception):  # A damaged artifact must not stop the upgrade.
                recipes.append(Recipe.model_validate(_manifest(connection, model)["recipe"]))
        cleaned, readings = {}, set()
        for recipe in recipes:
            own = {
                n: (r.type == "number", recipe.missing_values(n)) for n, r in recipe.columns.items()
            }
            readings.add((frozenset(own.items()), recipe.date, recipe.weight))
            for name, (is_number, missing) in own.items():
                before = cleaned.get(name, (False, ()))
                cleaned[name] = is_number or before[0], sorted(missing.union(before[1]))
        values = row._asdict() | {"cleaned": json.dumps(cleaned), "changed": len(readings) > 1}
        for statement in (
            "UPDATE portfolios SET cleaned_by = :cleaned WHERE id = :id",
            "UPDATE design_sets SET recipe_changed = :changed WHERE id = :design_set",
        ):
            connection.execute(sa.text(statement), values)


def _upgrade_recipes(connection: sa.Connection) -> None:
    update = sa.text("UPDATE portfolios SET recipe = :recipe WHERE id = :id")
    for row in connection.execute(sa.text("SELECT id, recipe FROM portfolios")).all():
        recipe = json.dumps(upgraded_recipe(json.loads(row.recipe)))
        connection.execute(update, {"id": row.id, "recipe": recipe})


def _manifest(connection: sa.Connection, model: int) -> dict:
    with zipfile.ZipFile(io.BytesIO(_artifact(connection, model))) as archive:
        return json.loads(archive.read("manifest.json"))


def _cutoff(connection: sa.Connection, model: int) -> int:
    """From the artifact; or, if that is damaged, the lowest score that the model approved."""
    try:
        return _manifest(connection, model)["policy"]["cutoff"]
    except Exception:
        lowest = "SELECT min(score) FROM decisions WHERE model = :model AND decision = 'approve'"
        found = connection.scalar(sa.text(lowest), {"model": model})
        return 2**31 - 1 if found is None else found
