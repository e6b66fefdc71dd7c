//! The settings: one typed table, filled from files, the environment and flags.
