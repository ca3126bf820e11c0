"""From a PD to a score, a grade and a decision. Decisions are made here and nowhere else."""
