"""A scorecard as PMML, SQL or CSV, to run or be read without Obligor."""
