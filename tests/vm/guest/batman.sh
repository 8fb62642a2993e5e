# batman-adv and flexoncd, each with and without coding, on the same three links.
# Each node sends at 1 Mb/s. Alice and bob hear all that the relay sends, and nothing of each other.
modprobe -a bridge sch_netem batman-adv
boxes=(alice relay bob)

ip netns add hub
ip -n hub link add name hub type bridge mcast_snooping 0
ip -n hub link set dev hub up
for box in "${boxes[@]}"; do
    ip netns add "$box"
    ip netns exec "$box" sh -c 'echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6'
    ip -n hub link add name "to-$box" mtu 1600 type veth peer name mesh0 mtu 1600 netns "$box"
    ip -n hub link set dev "to-$box" master hub up
    bridge -n hub link set dev "to-$box" learning off
    [ "$box" = relay ] || bridge -n hub link set dev "to-$box" isolated on
    ip -n "$box" link set mesh0 promisc on up
    # 41 bytes a frame stand for 802.11's preamble and longer header. The queue is short, because
    # batman-adv keeps a packet to decode with for only 200 ms.
    tc -n "$box" qdisc add dev mesh0 root netem rate 1mbit 41 limit 8
done

for coding in 0 1; do
    for index in 0 1 2; do
        box=${boxes[index]}
        ip -n "$box" link add name bat0 type batadv
        ip -n "$box" link set mesh0 master bat0
        ip netns exec "$box" batctl meshif bat0 network_coding "$coding"
        ip -n "$box" address add "10.66.0.$((index + 1))/24" dev bat0
        ip -n "$box" link set bat0 up
    done
    sleep 15 # it codes only once its link estimates have risen
    exchange "batman-$coding" 10.66.0.1 10.66.0.3 115 5
    for box in "${boxes[@]}"; do
        ip netns exec "$box" batctl meshif bat0 statistics | grep nc_
        ip -n "$box" link delete bat0
    done
done

flexoncd new-key /run/key
for scheme in none flexonc-sr; do
    daemons=()
    for index in 0 1 2; do
        ip netns exec "${boxes[index]}" flexoncd --interface mesh0 --index "$index" \
            --key-file /run/key --rate 1e6 --scheme "$scheme" &
        daemons+=($!)
    done
    exchange "flexoncd-$scheme" 10.77.0.1 10.77.0.3 115 5
    ip netns exec relay flexoncd status
    kill "${daemons[@]}"
    wait "${daemons[@]}"
done
