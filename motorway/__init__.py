"""The road, for every other package: its files, importers, layout, readings and traffic models."""
