"""The service: `http` takes requests, `networks` runs them, `solving` plans, `store` keeps."""
