"""The commands to compare, as templates: `<word>` is drawn by the generator, `(a|b)` is a choice,
`[a|b]` an optional choice, and `{a}` repeats.

Perdura follows Redis 8.4, and Debian 12 has Redis 7.0, so these are left out:

- Newer than 7.0: hash-field expiry, HGETDEL, HGETEX, HSETEX, HSCAN NOVALUES, SET IFEQ and its kin,
  DELEX, DIGEST, MSETEX, ZRANK WITHSCORE, XDELEX, XACKDEL, XREADGROUP CLAIM, BITOP DIFF and its kin,
  and all that came after 8.4 or from Valkey.
- OBJECT ENCODING of keys that may hold a list or a set: 7.0 has no listpack form of either.
- Scores that are not short binary fractions: 7.0 prints 17 digits, later versions the fewest.
- A consumer group's `lag` and `entries-read`: 7.0 miscounts them after a trim.
- Approximate trims after XDEL: they stop at a node's edge, and Redis can keep an emptied node.
- Whatever depends on the clock or on chance: relative deadlines, `XADD *`, a partial random pick.
"""

STRINGS = """
SET <string> <value> [NX|XX] [GET] [EXAT <second>|PXAT <millisecond>|KEEPTTL]
SET <string> <integer>
(SETNX|GETSET|APPEND) <string> <value>
(MSET|MSETNX) {<string> <value>}
(GET|GETDEL|STRLEN|INCR|DECR) <string>
MGET {<string>}
GETEX <string> [PERSIST|EXAT <second>|PXAT <millisecond>]
(GETRANGE|SUBSTR) <string> <index> <index>
SETRANGE <string> <index> <value>
(INCRBY|DECRBY) <string> <integer>
INCRBYFLOAT <string> <fraction>
LCS <string> <string> [LEN|IDX|IDX MINMATCHLEN <count> WITHMATCHLEN]
"""

KEYS = """
(DEL|UNLINK|TYPE|PERSIST|EXPIRETIME|PEXPIRETIME) <key>
(EXISTS|TOUCH) {<key>}
(EXPIREAT <key> <second>|PEXPIREAT <key> <millisecond>) [NX|XX|GT|LT]
PEXPIREAT <key> 1
(RENAME|RENAMENX) (<string> <string>|<list> <list>|<hash> <hash>|<set> <set>|<zset> <zset>)
COPY (<list> <list>|<hash> <hash>|<set> <set>|<zset> <zset>|<stream> <stream>) [DB 1] [REPLACE]
MOVE <key> (0|1|16)
KEYS <pattern>
DBSIZE
OBJECT ENCODING (<lex>|<places>)
SORT (<list>|<set>|<zset>) [LIMIT <index> <index>] [DESC] ALPHA [STORE <list>]
SORT_RO <list> [BY nosort] [GET #] [GET string:*] [GET hash:*->1] [DESC]
"""

LISTS = """
(LPUSH|RPUSH) <list> {<member>}
(LPUSH|RPUSH|LPUSHX|RPUSHX) <list> {<value>}
(LPOP|RPOP) <list> [<count>]
LLEN <list>
LINDEX <list> <index>
LRANGE <list> <index> <index>
LTRIM <list> (0|1|<index>) (-1|-2|<index>)
LSET <list> <index> <value>
LINSERT <list> (BEFORE|AFTER) <member> <value>
LREM <list> <index> <member>
LPOS <list> <member> [RANK (1|2|-1|-2)] [COUNT <count>] [MAXLEN <count>]
LMOVE <list> <list> (LEFT|RIGHT) (LEFT|RIGHT)
RPOPLPUSH <list> <list>
LMPOP 2 <list> <list> (LEFT|RIGHT) [COUNT <count>]
"""

HASHES = """
(HSET|HMSET) <hash> {<member> <value>}
HSETNX <hash> <member> <value>
(HGET|HEXISTS|HSTRLEN) <hash> <member>
(HMGET|HDEL) <hash> {<member>}
(HLEN|HKEYS|HVALS|HGETALL) <hash>
HINCRBY <hash> <member> <integer>
HINCRBYFLOAT <hash> <member> <fraction>
HRANDFIELD <hash> (0|9999)
HSCAN <hash> 0 COUNT 9999 [MATCH <pattern>]
"""

SETS = """
SADD <set> {<member>}
SADD <set> {<count>}
(SREM|SMISMEMBER) <set> {<member>}
SISMEMBER <set> <member>
(SCARD|SMEMBERS) <set>
SMOVE <set> <set> <member>
(SINTER|SUNION|SDIFF) <set> <set> [<set>]
(SINTERSTORE|SUNIONSTORE|SDIFFSTORE) <set> <set> [<set>]
SINTERCARD 2 <set> <set> [LIMIT <count>]
(SRANDMEMBER <set> (0|9999)|SPOP <set> (0|0|0|9999))
SSCAN <set> 0 COUNT 9999 [MATCH <pattern>]
"""

SORTED_SETS = """
ZADD <zset> {<score> <member>}
ZADD <zset> [NX|XX] [GT|LT] [CH] {<score> <member>}
(ZINCRBY <zset>|ZADD <zset> [NX|XX] [GT|LT] INCR) <score> <member>
(ZREM|ZMSCORE) <zset> {<member>}
(ZSCORE|ZRANK|ZREVRANK) <zset> <member>
ZCARD <zset>
(ZCOUNT|ZREMRANGEBYSCORE) <zset> <bound> <bound>
ZREMRANGEBYRANK <zset> <index> <index>
(ZRANGE|ZREVRANGE) <zset> <index> <index> [WITHSCORES]
(ZRANGEBYSCORE|ZREVRANGEBYSCORE) <zset> <bound> <bound> [WITHSCORES] [LIMIT <count> <index>]
ZRANGE <zset> <bound> <bound> BYSCORE [REV] [LIMIT <count> <index>] [WITHSCORES]
ZRANGESTORE <zset> <zset> (<index> <index>|<bound> <bound> BYSCORE) [REV]
(ZPOPMIN|ZPOPMAX) <zset> [<count>]
ZMPOP 2 <zset> <zset> (MIN|MAX) [COUNT <count>]
(ZUNION|ZINTER) 2 <zset> (<zset>|<set>) [WEIGHTS 2 1] [AGGREGATE (SUM|MIN|MAX)] [WITHSCORES]
(ZUNIONSTORE|ZINTERSTORE) <zset> 2 <zset> (<zset>|<set>) [AGGREGATE (SUM|MIN|MAX)]
(ZDIFF 2 <zset> <zset> [WITHSCORES]|ZDIFFSTORE <zset> 2 <zset> (<zset>|<set>))
ZINTERCARD 2 <zset> (<zset>|<set>) [LIMIT <count>]
ZRANDMEMBER <zset> (0|9999)
ZSCAN <zset> 0 COUNT 9999 [MATCH <pattern>]
ZADD <lex> {0 <member>}
(ZLEXCOUNT|ZREMRANGEBYLEX) <lex> <edge> <edge>
(ZRANGEBYLEX|ZREVRANGEBYLEX) <lex> <edge> <edge> [LIMIT <count> <index>]
ZRANGE <lex> <edge> <edge> BYLEX [REV]
"""

STREAMS = """
XADD <stream> <next_id> {<member> <value>}
XADD <stream> <next_id> field <value>
XADD <stream> [NOMKSTREAM] [MAXLEN [=] 20|MINID [=] <id>] (<next_id>|<id>) field <value>
XLEN <stream>
XRANGE <stream> (-|<id_bound>) (+|<id_bound>) [COUNT <count>]
XREVRANGE <stream> (+|<id_bound>) (-|<id_bound>) [COUNT <count>]
XDEL <stream> {<id>}
XTRIM <stream> (MAXLEN [=] (10|20)|MINID [=] <id>)
XADD <log> [MAXLEN ~ 8] <next_id> field <value>
XTRIM <log> (MAXLEN ~ <count>|MINID ~ <id>) [LIMIT <count>]
XREAD [COUNT <count>] STREAMS <stream> <stream> <id> (<id>|$)
XGROUP CREATE <stream> <group> (0|$|<id>) [MKSTREAM]
XGROUP (SETID <stream> <group> (0|$|<id>)|DESTROY <stream> <group>)
XGROUP (CREATECONSUMER|CREATECONSUMER|DELCONSUMER) <stream> <group> <consumer>
XREADGROUP GROUP <group> <consumer> [COUNT <count>] [NOACK] STREAMS <stream> (>|>|0|<id>)
XACK <stream> <group> {<id>}
XPENDING <stream> <group> [- + <count> [<consumer>]]
XCLAIM <stream> <group> <consumer> 0 {<id>} [RETRYCOUNT <count>] [FORCE] [JUSTID]
XAUTOCLAIM <stream> <group> <consumer> 0 (0|<id>) [COUNT <count>] [JUSTID]
XINFO (STREAM|GROUPS) <stream>
"""

BITMAPS = """
SETBIT <string> <bit> (0|1|1|2)
GETBIT <string> <bit>
BITCOUNT <string> [<index> <index> [BYTE|BIT]]
BITPOS <string> (0|1) [<index> [<index> [BYTE|BIT]]]
BITOP (AND|OR|XOR|NOT) <string> <string> [<string>]
BITFIELD <string> {[OVERFLOW (WRAP|SAT|FAIL)] (SET|INCRBY) <width> (<bit>|#2) <index>}
(BITFIELD|BITFIELD_RO) <string> {GET <width> <bit>}
"""

HYPERLOGLOGS = """
PFADD <counter> {<value>}
PFCOUNT <counter> [<counter>]
PFMERGE <counter> [<counter>] [<counter>]
"""

PLACES = """
GEOADD <places> [NX|XX] [CH] {<point> <member>}
(GEOPOS|GEOHASH) <places> {<member>}
GEODIST <places> <member> <member> [m|km|mi|ft]
GEOSEARCH <places> FROMLONLAT <point> BYRADIUS 300 (km|mi) (ASC|DESC) [COUNT <count>] [WITHDIST]
GEOSEARCH <places> FROMMEMBER <member> BYBOX 500 300 (km|mi) (ASC|DESC) [WITHHASH]
GEOSEARCHSTORE <places> <places> FROMLONLAT <point> BYRADIUS 900 km
(GEORADIUS <places> <point>|GEORADIUSBYMEMBER <places> <member>) 400 km ASC [WITHDIST]
"""

FAMILIES = [STRINGS, KEYS, LISTS, HASHES, SETS, SORTED_SETS, STREAMS, BITMAPS, HYPERLOGLOGS, PLACES]
TEMPLATES = [template for family in FAMILIES for template in family.strip().splitlines()]
