"""report.html: one page that tells whether to trust a reduced model. `page.render` makes it."""
