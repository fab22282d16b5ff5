"""One file for each energy or torque. The classes are exported by the package itself."""
