"""Files: models that come in, and results that go out."""
