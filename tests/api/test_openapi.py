"""Rules for every route, so that a client that is generated from the document reads well."""

import re

from obligor.api.app import create_app

DOCUMENT = create_app().openapi()
OPERATIONS = [each for path in DOCUMENT["paths"].values() for each in path.values()]


def test_each_operation_has_a_short_name_of_its_own():
    names = [each["operationId"] for each in OPERATIONS]
    assert {"score", "score_batch", "list_models", "infer"} < set(names)
    assert [name for name in names if names.count(name) > 1] == []
    assert [name for name in names if not re.fullmatch(r"[a-z]+(_[a-z]+){0,3}", name)] == []


def test_every_answer_has_a_schema():
    contents = {
        (operation["operationId"], media_type): content.get("schema")
        for operation in OPERATIONS
        for response in operation["responses"].values()
        for media_type, content in response.get("content", {}).items()
    }
    assert [where for where, schema in contents.items() if not schema] == []
    assert contents["back_up", "application/vnd.sqlite3"] == {"type": "string", "format": "binary"}
    assert contents["export_decisions", "text/csv"] == {"type": "string"}
