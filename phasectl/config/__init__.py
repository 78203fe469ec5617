"""bench.yaml: its schema, its reader and its template."""
