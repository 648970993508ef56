"""A run's report, or an overlay of several, as one offline HTML file."""
