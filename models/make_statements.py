"""Write synthetic-statements.csv: made-up balance sheets of companies that do not exist.

Run it as `python models/make_statements.py`. The seed is fixed, so the file comes out the same.
Amounts are in thousands. Defaults follow the law in `_log_odds`, which is invented too.
"""

import csv
import math
import random
from pathlib import Path

COMPANIES = 1_200
SEED = 2018


def _statement(number: int, rng: random.Random) -> dict[str, object]:
    def part(whole: int, most: float) -> int:
        return int(whole * most * rng.random())

    assets = round(math.exp(5.6 + 3 * rng.random() + 4 * rng.random() ** 3))
    fixed = 0 if rng.random() < 0.03 else part(assets, 0.7)
    current = assets - fixed
    cash, stock = part(current, 0.4), part(current, 0.5)
    short = part(assets, 0.45) + part(assets, 0.45) + 1
    overdraft, payables = part(short, 0.4), part(short, 0.6)
    loans, deferred, provisions = part(assets, 0.35), part(assets, 0.03), part(assets, 0.03)
    if rng.random() < 0.04:  # Abbreviated accounts break nothing down.
        overdraft = payables = loans = 0
    equity = assets - short - loans - deferred - provisions
    retained = equity - part(assets, 0.2)
    log_odds = _log_odds(cash / short, 1 - equity / assets, retained < 0, assets)
    return {
        "company_id": f"SYNTHETIC-{number:04}",
        "Current assets": current,
        "Cash": cash,
        "Stock": stock,
        "Fixed assets": fixed,
        "Current liabilities": short,
        "Short-term borrowing": overdraft,
        "Trade payables": payables,
        "Long-term borrowing": loans,
        "Deferred income": deferred,
        "Provisions": provisions,
        "Equity": equity + (50 if rng.random() < 0.02 else 0),  # Some sheets do not balance.
        "Retained earnings": retained,
        "Turnover": assets // 2 + part(assets, 2) if rng.random() < 0.6 else None,
        "Employees": 1 + part(assets, 0.02) if rng.random() < 0.6 else None,
        "defaulted": int(rng.random() < 1 / (1 + math.exp(-log_odds))),
    }


def _log_odds(cash_ratio: float, leverage: float, has_losses: bool, assets: int) -> float:
    return (
        -0.4 - 2.5 * min(cash_ratio, 1) + 3 * leverage + 0.6 * has_losses - 0.3 * math.log(assets)
    )


def write(path: Path) -> None:
    rng = random.Random(SEED)
    rows = [_statement(number, rng) for number in range(1, COMPANIES + 1)]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


if __name__ == "__main__":
    write(Path(__file__).with_name("synthetic-statements.csv"))
