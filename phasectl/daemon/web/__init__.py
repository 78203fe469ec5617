"""The daemon's page. Its HTML, CSS and JavaScript are in `static`, and are served as they are."""
