"""Settings: frozen models, one module a section. A field's docstring is its documentation."""
