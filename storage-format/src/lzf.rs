//! LZF, the compression of strings inside an RDB.
