/* Hook, wink, flash, ring and pulse events. All kinds of line run the same script side by side. */
#include "cases.h"

enum { LINES = 4, CALLER = 0, CALLED = 1, DIAL = -1, NOTHING = -2 };

static const char *const names[LINES] = {"e&m", "loop start", "kewl start", "ground start"};
static int ends[LINES][2];

static void show_end(int fd)
{
    struct dahdi_params p = {0};
    ioctl(fd, DAHDI_GET_PARAMS, &p);
    /* DAHDI's dynamic spans put the neighbour's bits above a channel's own. */
    printf("  rx %x tx %x/%d off hook %d,", p.rxbits & 0xf, p.txbits, p.txhooksig, p.rxisoffhook);
    show_events("", fd);
}

static void step(const char *what, int end, int action, int ms)
{
    int results[LINES];
    for (int line = 0; line < LINES; line++) {
        int fd = ends[line][end];
        int failed = action == DIAL ? dial(fd, DAHDI_DIAL_OP_REPLACE, "P3") : action != NOTHING && set(fd, DAHDI_HOOK, action);
        results[line] = failed ? errno : 0;
    }
    let_pass(ms);
    for (int line = 0; line < LINES; line++) {
        printf("%s, %s: %d\n", names[line], what, results[line]);
        show_end(ends[line][CALLER]);
        show_end(ends[line][CALLED]);
    }
}

static void raw_bits(void)
{
    int a = open_channel(12, O_NONBLOCK), b = open_channel(12 + PEER, O_NONBLOCK);
    GET(b, GETRXBITS);
    SET(a, HOOK, DAHDI_OFFHOOK);
    SET(a, SETTXBITS, 1);
    SHOW(await(b, POLLPRI));
    show_events("b", b);
    GET(b, GETRXBITS);
    SET(b, SETSIGFREEZE, 1);
    GET(b, GETSIGFREEZE);
    close(a);
    let_pass(100);
    GET(b, GETRXBITS);
    SET(b, SETSIGFREEZE, 0);
    SHOW(await(b, POLLPRI));
    show_events("b", b);
    GET(b, GETRXBITS);
    close(b);
}

void signalling(void)
{
    /* Two bursts, and then a pause that outlasts the test. */
    struct dahdi_ring_cadence cadence = {{200, 200, 200, 600000}};
    for (int line = 0; line < LINES; line++) {
        for (int end = CALLER; end <= CALLED; end++) {
            int fd = ends[line][end] = open_channel(6 + line + end * PEER, O_NONBLOCK);
            struct dahdi_params p = {0};
            ioctl(fd, DAHDI_GET_PARAMS, &p);
            printf("times %d %d %d %d %d %d %d %d %d %d %d\n", p.prewinktime, p.preflashtime, p.winktime, p.flashtime,
                   p.starttime, p.rxwinktime, p.rxflashtime, p.debouncetime, p.pulsebreaktime, p.pulsemaketime, p.pulseaftertime);
            p.starttime = 250, p.flashtime = 400, p.rxflashtime = 600, p.pulseaftertime = 300;
            SHOW(ioctl(fd, DAHDI_SET_PARAMS, &p));
            SHOW(ioctl(fd, DAHDI_SETCADENCE, &cadence));
        }
    }
    step("idle", CALLER, NOTHING, 2200);
    step("flash while on hook", CALLER, DAHDI_FLASH, 10);
    step("start", CALLER, DAHDI_START, 1000);
    step("start again", CALLER, DAHDI_RING, 10);
    step("wink", CALLED, DAHDI_WINK, 1200);
    step("answer", CALLED, DAHDI_OFFHOOK, 900);
    step("go off hook", CALLER, DAHDI_OFFHOOK, 900);
    step("flash", CALLED, DAHDI_FLASH, 1000);
    step("pulse", CALLED, DIAL, 1000);
    step("hang up", CALLER, DAHDI_ONHOOK, 1100);
    step("hang up too", CALLED, DAHDI_ONHOOK, 900);
    step("call from the other end", CALLED, DAHDI_START, 1000);
    step("an unknown action", CALLER, 9, 10);

    int trunk = ends[0][CALLER];
    fcntl(trunk, F_SETFL, 0);
    SET(trunk, HOOK, DAHDI_WINK);
    let_pass(50);
    show_events("after a blocking wink,", trunk);
    for (int line = 0; line < LINES; line++) {
        close(ends[line][CALLER]);
        close(ends[line][CALLED]);
    }
    raw_bits();
}
