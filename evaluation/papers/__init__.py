"""The papers' studies, each with our table beside the paper's."""
