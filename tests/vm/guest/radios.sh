# Three boxes with a radio each, set up as docs/daemon.md says. A namespace stands for a box.
modprobe mac80211_hwsim radios=3
mountpoint -q /sys/kernel/debug || mount -t debugfs none /sys/kernel/debug

flexoncd new-key /etc/flexoncd/key
flexoncd unit >/etc/systemd/system/flexoncd@.service

boxes=(alice relay bob)
groups=(1 3 2) # radios hear each other if they share a bit
for index in 0 1 2; do
    box=${boxes[index]} radio=wlan$index
    echo "${groups[index]}" >"/sys/kernel/debug/ieee80211/phy$index/hwsim/group"
    ip netns add "$box"
    ip -n "$box" link set lo up
    iw phy "phy$index" set netns name "$box"
    mkdir "/etc/systemd/system/flexoncd@$radio.service.d"
    printf '[Service]\nNetworkNamespacePath=/run/netns/%s\n' "$box" \
        >"/etc/systemd/system/flexoncd@$radio.service.d/box.conf"

    ip netns exec "$box" iw dev "$radio" set type ibss
    ip netns exec "$box" ip link set "$radio" up
    ip netns exec "$box" iw dev "$radio" ibss join flexonc 2412 fixed-freq 02:46:4c:45:58:00
    printf 'index = %d\nkey_file = "key"\nrate = 300_000\n' "$index" >"/etc/flexoncd/$radio.toml"
done
systemctl enable --now flexoncd@wlan0 flexoncd@wlan1 flexoncd@wlan2

exchange radios 10.77.0.1 10.77.0.3 30 5
await ip netns exec alice ping -6 -c1 -W5 -s 1232 -M do fd77:666c:6578::3
for box in "${boxes[@]}"; do
    ip netns exec "$box" flexoncd status --json >"/out/$box.json"
done
stat -c %u "/proc/$(systemctl show -P MainPID flexoncd@wlan1)/" >/out/relay.user

systemctl stop flexoncd@wlan0 flexoncd@wlan1 flexoncd@wlan2
journalctl --sync
journalctl -o cat -u flexoncd@wlan1 >/out/relay.log
