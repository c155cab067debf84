"""HTTP: the application, its guards, its routes and the page."""
