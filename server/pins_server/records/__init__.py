"""What the service keeps: its database, its documents and its data folder."""
