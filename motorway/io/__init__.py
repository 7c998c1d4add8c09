"""Reads tables, XML and gzip within limits on their size, for recordings and importers alike."""
