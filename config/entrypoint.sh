#!/bin/sh
# The image's entry point. It runs a program, such as redis-server or sh, if the arguments start
# with one, and otherwise gives them all to perdura.
case ${1-} in
    # A config file that is mounted from Windows looks executable.
    '' | -* | *.conf | *.toml) ;;
    *) if [ -x "$(command -v "$1")" ]; then exec "$@"; fi ;;
esac
exec perdura "$@"
