"""The kinds of job: one module for each, grouped by subject, and what they all share."""
