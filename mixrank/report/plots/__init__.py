"""Results as pictures. Importing a module here loads matplotlib."""
