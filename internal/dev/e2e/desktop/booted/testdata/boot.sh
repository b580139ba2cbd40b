#!/usr/bin/env bash
# usage: boot.sh SCRATCH SHARED EXTRA, as process 1 of new mount, PID, network, IPC, UTS and cgroup namespaces.
# Boots this machine's systemd on a throwaway overlay of its root, with the users
# writer, reader and lead, and SHARED at /media/shared. Only the bus and the journal start.
# EXTRA is empty, a folder with the upper layer of more packages, or another root file system to boot.
set -euo pipefail
mount -t tmpfs scratch "$1"
cd "$1"
mkdir upper work root
lower=/
if [[ -n $3 && -d $3/usr ]]; then
  lower=$3
elif [[ -n $3 ]]; then
  mkdir extended
  mount -t overlay extended -o "lowerdir=/,upperdir=$3/upper,workdir=$3/work" extended
  lower=$PWD/extended
fi
mount -t overlay root -o lowerdir="$lower",upperdir=upper,workdir=work root
cd root

for dir in run tmp home media dev var/log; do mount -t tmpfs -o mode=755 "$dir" "$dir"; done
chmod 1777 tmp
mkdir media/shared dev/pts
mkdir -m 1777 dev/shm
mount -o bind,ro "$2" media/shared
for node in null zero full random urandom tty; do cp -a "/dev/$node" dev/; done
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx
mount -t proc proc proc
# Read-only, so that systemd tunes nothing. A sandbox can mount its own /proc only while a whole one is in sight.
mount -o bind,ro proc/sys proc/sys
mkdir run/proc
mount -t proc proc run/proc
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
pivot_root . mnt
umount -l /mnt
cd /

rm -rf /etc/systemd/{system,user}/* /lib/systemd/system/*.wants /usr/lib/systemd/user/*.wants /lib/systemd/system-generators /etc/machine-id
rm -f /usr/share/dbus-1/services/*dunst* /etc/resolv.conf /etc/fstab /var/lib/man-db/auto-update
echo 127.0.0.1 localhost hub.test "$HOSTNAME" >/etc/hosts
# Without an id this would be a first boot, which enables every unit that is installed.
tr -d - </proc/sys/kernel/random/uuid >/etc/machine-id
cat >/etc/systemd/system/default.target <<EOF
[Unit]
Wants=systemd-journald.service dbus.service timers.target
EOF
mkdir /usr/lib/systemd/user/sockets.target.wants
ln -s ../dbus.socket /usr/lib/systemd/user/sockets.target.wants/
useradd -l -m -u 4001 writer
useradd -l -m -u 4002 reader
useradd -l -m -u 4003 lead
exec setpriv --bounding-set -sys_module,-sys_time,-sys_boot,-sys_rawio,-syslog,-audit_control,-audit_read \
  env -i container=karapace-test /lib/systemd/systemd --log-target=journal
