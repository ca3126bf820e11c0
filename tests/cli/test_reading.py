"""Every command that takes a file reads it by the same options."""

from datetime import date, timedelta

import polars as pl
import pytest

from tests.installation import LOANS

FLAGS = "--separator ^ --encoding cp1251 --decimal , --date-order ymd --header-row 2 --dash zero"


@pytest.mark.slow
def test_a_file_that_needs_every_option_gives_each_command_what_the_clean_one_does(empty):
    clean = LOANS.select(
        *("age", "arrears", "bad"),
        rate=pl.col("utilisation") + 1,
        housing=pl.col("housing").replace("own", "своё"),
        day=pl.Series([date(2024, 1, 1) + timedelta(row) for row in range(LOANS.height)]),
    ).with_columns(pl.col("rate").round(3))
    odd = clean.with_columns(
        pl.col("arrears").cast(str).replace("0", "-"), pl.col("day").dt.strftime("%y-%m-%d")
    ).write_csv(separator="^", decimal_comma=True, float_precision=3)
    (empty.folder / "odd.txt").write_bytes(f"a^b^c^d^e^f\n{odd}".encode("cp1251"))
    empty.write("clean.csv", clean)

    def both(command):
        one, other = (empty.run(command.format(f)) for f in ("clean.csv", f"odd.txt {FLAGS}"))
        return one.out, other.out.replace("odd.txt", "clean.csv")

    empty.train(f"odd.txt {FLAGS} --target bad --date day")
    assert "has the loans of clean.csv already" in empty.run("train clean.csv --holdout 0").err
    for command in (
        "init {} --target bad --out -",
        "score {}",
        "validate {} --model scorecard --resamples 100",
        "design-set append {}",
    ):
        one, other = both(command)
        assert one == other, command
    assert "600 were duplicates" in other
