/* Simulated time, processes with their own clocks, and connections that behave as TCP's do. */
#ifndef SIM_WORLD_NETWORK_H
#define SIM_WORLD_NETWORK_H

#include "base/timers.h"
#include "protocol/client.h"
#include "protocol/peer.h"

struct sim;

enum {
    CUTS_MAX = 16
};

struct process {
    char name[32];
    uint64_t bit; /* names it in a cut; 0 in a run too large for faults */
    int64_t clock_offset_us, drift_ppm;
    int64_t paused_until_us;

    /* While it computes, connections line up. It then reads them in turn, a batch from each. */
    int64_t busy_until_us;
    struct list ready; /* struct end */
    struct timer next_read;
    const struct end *reading;
    int64_t reading_us;
    size_t reads_left;
};

/* Holds back what any of `from` sends to any of `to`. It arrives afterwards, as if resent. */
struct cut {
    uint64_t from, to;
    int64_t until_us;
};

enum packet_kind {
    PACKET_HELLO,
    PACKET_WELCOME,
    PACKET_MESSAGE,
    PACKET_REQUEST,
    PACKET_REPLY,
    PACKET_CLOSED,
};

struct packet {
    struct packet *next;
    struct batch *batch;
    int64_t due_us;
    enum packet_kind kind;
    bool busy; /* anything but a renewal */
    union {
        struct message message;
        struct request request;
        struct reply reply;
        struct welcome welcome; /* CLOSED has the addresses alone, if they are a referral */
    };
};

/* One end of a connection. Its owner must forget it once it has closed it. */
struct end {
    struct timer timer;
    struct list ready;
    struct connection *connection;
    struct end *other;
    struct process *process;
    void (*receive)(struct sim *sim, struct end *end, const struct packet *packet);
    void *owner;
    int64_t delay_us; /* of what comes to this end */
    struct packet *first, *last;
    bool open;
};

struct connection {
    struct list in_list;
    struct network *network;
    struct end ends[2];
    bool severed;
};

struct network {
    int64_t now_us;
    uint64_t timers_set;
    uint64_t random;
    bool jitter;
    struct pool pool;
    struct timers timers;
    struct list connections;
    struct batch *batch;
    size_t busy; /* packets and state saves under way, but for renewals */
    struct cut cuts[CUTS_MAX];
    size_t cut_count;
};

void network_init(struct network *network, uint64_t seed, bool jitter);
void network_free(struct network *network);

/* Timers that are due together fire in the order in which they were set. NEVER cancels. */
void network_set_timer(struct network *network, struct timer *timer, int64_t at_us);
/* When a timer that was set so is due, or NEVER. */
int64_t network_due_us(const struct timer *timer);
/* Moves time to the first timer and fires it with `sim`, unless it lies beyond `limit_us`. */
bool network_step(struct network *network, struct sim *sim, int64_t limit_us);
int64_t network_next_us(const struct network *network);

void process_init(struct process *process, const char *name);
int64_t process_clock_us(const struct process *process, int64_t now_us);
/* When the process will see its own clock reach `clock_us`, and be able to act. */
int64_t process_wakes_us(const struct process *process, int64_t clock_us);

/* When `to` can next take something from `from`: now, unless there is a pause or a cut. */
int64_t network_passable_us(const struct network *network, const struct process *from,
                            const struct process *to);
/* Does nothing if there are CUTS_MAX already. */
void network_cut(struct network *network, struct cut cut);

/* Sends HELLO to `far`, and returns the near end. Of the two, give the process, `receive`, the
 * owner and the delay. */
struct end *network_connect(struct network *network, struct end near, struct end far);

/* Returns the packet to fill in. Copy what it points to into network_arena. */
struct packet *network_send(struct network *network, struct end *from, enum packet_kind kind,
                            bool busy);
struct arena *network_arena(struct network *network);

/* The other end gets what was sent so far, then CLOSED, which is returned unless it has gone. */
struct packet *network_close(struct network *network, struct end *end);
/* Loses all that is in flight or sent later. Each end gets CLOSED within `notice_us`. */
void network_sever(struct network *network, struct connection *connection, int64_t notice_us);

#endif
