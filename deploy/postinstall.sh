#!/bin/sh
# The service is left for the operator to enable, and an upgrade does not restart it.
set -e
id respmux >/dev/null 2>&1 || useradd --system --user-group --home-dir /var/lib/respmux --shell /usr/sbin/nologin respmux
install -d -o respmux -g respmux -m 750 /var/lib/respmux /etc/respmux
chown respmux:respmux /etc/respmux/respmux.toml # for CONFIG REWRITE
if [ -d /run/systemd/system ]; then
  systemctl daemon-reload
fi
