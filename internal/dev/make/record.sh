#!/usr/bin/env bash
# Has the programs in the folder $1 write one of each thing that they store, and packs that as
# home-VERSION.tar.gz and hub-VERSION.tar.gz in the folder $2. It needs busybox-static and ssh-keygen.
# What a release adds to the formats belongs here, with a check in e2e/contract.
set -euo pipefail
umask 022

# write fills the current folder, which has the programs in bin.
write() {
  local work=$PWD
  mkdir -p lead/project home hub base/{bin,etc,root,tmp}
  printf '[packing]\nplain_cache = "0"\nafter = "0s"\n' >hub/hub.toml
  karapace-hub user create lead --role writer --data hub
  karapace-hub token create lead --data hub | tail -1 >lead/token
  karapace-hub token create lead --read-only --data hub | tail -1 >hub/token
  karapace-hub serve --data hub --listen 127.0.0.1:0 2>hub.log &
  local hub=$!
  until grep -qs listening hub.log; do kill -0 $hub && sleep 0.05; done

  as() { (cd "$work/$1" && HOME=$PWD karapacectl --quiet "${@:2}"); }
  # The shell comes from the shared home, since one in the tree would make the files ten times as large.
  inside() { as home enter "$1" -- sudo "$work/home/busybox" sh -ec "$2"; }
  # rest waits until the daemons have idled out.
  rest() { for lock in "$work"/{lead,home}/.local/share/karapace/store/.lock; do flock "$lock" true; done; }
  cp "$(type -P busybox)" home

  echo 'root:x:0:0::/root:/bin/sh' >base/etc/passwd
  echo 'root:x:0:' >base/etc/group
  seq 5 >base/etc/settings
  echo service >owned
  seq 9000 >base/bulk
  cat >lead/project/karapace.toml <<'TOML'
manifest_version = 1

[base]
image = "base.tar"

[volumes]
database = "/database"
TOML
  ssh-keygen -q -t ed25519 -N '' -C lead@example.org -f lead/key
  cp lead/key.pub home/lead.pub
  cp lead/key.pub hub/lead.pub
  as lead remote add hub "$(grep -om1 'http://127[0-9.:]*' hub.log)" --token-stdin <lead/token
  for folder in usb compact-usb; do
    as lead remote init "$work/home/$folder"
    as lead remote add $folder "$work/home/$folder"
  done
  as lead remote compact compact-usb
  publish() {
    echo "$1" >base/version
    tar -C base --owner 0 --group 0 -cf lead/project/base.tar .
    tar --owner 70 --group 70 -rf lead/project/base.tar owned
    as lead build project --name dev --update
    for remote in hub usb compact-usb; do
      as lead push dev --remote $remote --sign key --tag "dev@$1"
      as lead push dev --remote $remote --sign key
    done
  }

  # A name with a volume, a snapshot, a layer of its own, changes, a conflict, a launcher and remembered flags.
  publish 1
  as home remote add usb "$work/home/usb"
  as home remote trust usb lead.pub
  as home pull dev
  inside dev 'echo row >/database/rows; echo committed >/committed'
  as home commit dev --as dev
  inside dev 'echo mine >/mine; echo mine >/etc/settings'
  as home commit dev -m third
  as home launcher add dev
  as home enter dev --without network --remember -- "$work/home/busybox" true
  echo theirs >base/etc/settings
  publish 2
  as home update dev
  inside dev 'rm /bulk'
  as home save dev dev.karapace

  # A build with its lock and its cache, and a name that comes to the same content with other work.
  cp -r lead/project home
  as home build project --name project
  inside project 'echo project >/who'
  as home pull dev@1 --name apart
  inside apart 'echo apart >/who'
  as home update apart --from dev@2
  as home import project/base.tar owned --keep-owners
  as home gc --keep-history

  # A dev container, with the yes to its set-up.
  mkdir image
  tar -C base --owner 0 --group 0 -cf image/layer.tar bin etc
  cat >image/config.json <<JSON
{"os": "linux", "architecture": "$(uname -m | sed 's/x86_64/amd64/; s/aarch64/arm64/')",
 "rootfs": {"type": "layers", "diff_ids": ["sha256:$(sha256sum <image/layer.tar | cut -c-64)"]},
 "config": {"Labels": {"devcontainer.metadata":
   "{\"remoteEnv\": {\"MODE\": \"dev\"}, \"postStartCommand\": \"echo started >>/starts\"}"}}}
JSON
  echo '[{"Config": "config.json", "Layers": ["layer.tar"]}]' >image/manifest.json
  tar -C image -cf image.tar manifest.json config.json layer.tar
  as home import "docker-archive:$work/image.tar" container
  # A yes is for one project's folder, and from / there is none.
  HOME=$work/home env -C / karapacectl enter container --set-up --no-cwd --bind "$work/home/busybox:/bin/sh" -- sh -c :

  # An update that is due: its session ends while no daemon runs.
  publish 3
  as home pull dev@1 --name waiting
  rest
  HOME=$work/home karapaced --idle-timeout 0 2>daemon.log &
  local daemon=$!
  until grep -qs ready daemon.log; do kill -0 $daemon && sleep 0.05; done
  inside waiting "echo waiting >/who; : >$work/home/busy; while [ -e $work/home/busy ]; do sleep 0.1; done" &
  local session=$!
  until [[ -e home/busy ]]; do kill -0 $session && sleep 0.05; done
  as home update waiting --from dev@3 --when-stopped
  kill $daemon
  wait $daemon
  rm home/busy
  wait $session
  while compgen -G 'home/.local/share/karapace/env/*/session.pid'; do sleep 0.05; done
  chmod -R u+rwX home/.local/share/karapace/env/*/work

  rest
  kill $hub
  wait $hub
  karapace-hub gc --grace 0s --data hub

  cp -a home/.local/share/karapace home/compact
  as home --store "$work/home/compact" compact
  flock home/compact/store/.lock true
  rm home/busybox
}

if [[ $1 == --write ]]; then
  trap 'jobs -p | xargs -r kill' EXIT
  write
  exit
fi

version=$("$1/karapacectl" --version)
version=${version##* }
if [[ -e $2/home-$version.tar.gz ]]; then
  echo "record: $2 has the data of $version. Raise the version, or delete its two files if it is not released yet" >&2
  exit 1
fi

work=$(mktemp -d /tmp/karapace.XXXXXX)
trap 'chmod -R u+rwX "$work"; rm -rf "$work"' EXIT
cp -r "$1" "$work/bin"
cp "$0" "$work/record.sh"
user=()
if ((EUID == 0)); then
  chown -R 65534:65534 "$work"
  user=(setpriv --reuid 65534 --regid 65534 --clear-groups)
fi
"${user[@]}" env -i -C "$work" PATH="$work/bin:/usr/bin:/bin" KARAPACE_IDLE_TIMEOUT=1s bash record.sh --write \
  &>"$work/log" || { cat "$work/log" >&2; exit 1; }

for part in home hub; do
  tar -C "$work/$part" --xattrs --owner 0 --group 0 --numeric-owner --sort name -c . |
    gzip -9n >"$2/$part-$version.tar.gz"
done
