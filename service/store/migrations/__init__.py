"""Alembic runs these at every start. A released migration is never edited."""
