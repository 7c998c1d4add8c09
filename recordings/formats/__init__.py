"""A reader for each format of recording. Each yields pieces of `recordings.rows.SCHEMA`."""
