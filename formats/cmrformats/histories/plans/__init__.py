"""Every guess about a table's layout. It ends in a `Plan`, which a reader only carries out."""
