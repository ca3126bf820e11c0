"""The servers that Obligor's is measured beside."""

import pickle
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel

CARD = "optbinning.pickle"


class Body(BaseModel):
    applicant: dict[str, Any]
    record: bool = True


def empty() -> FastAPI:
    app = FastAPI()

    @app.post("/score")
    async def score(body: Body) -> dict[str, float]:
        return {"pd": 0.0}

    return app


def optbinning() -> FastAPI:
    import pandas as pd

    app, card = FastAPI(), pickle.loads(Path(CARD).read_bytes())

    @app.post("/score")
    async def score(body: Body) -> dict[str, float]:
        return {"pd": card.predict_proba(pd.DataFrame([body.applicant], dtype=float))[0, 1]}

    return app
