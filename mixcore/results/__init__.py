"""What a user takes from a fit: profiles, maps, recordings and exports."""
