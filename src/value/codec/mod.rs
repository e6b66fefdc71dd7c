//! Values to and from RDB.
