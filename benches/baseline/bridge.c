// The benchmark's baseline: a thin 101-to-104 bridge on lib60870, with no image and no journal.
//
//     bridge TCP_PORT BAUD TIMEOUT_MS unbalanced|balanced STATIONS PATH...
//
// Each PATH is a line with link addresses 1..STATIONS and a thread of its own. Station j of line i
// (from 0) has common address i * STATIONS + j. Sizes: link 1, cause 1, common address 1, IOA 2.
//
// Each ASDU goes straight to every started master, of which there may be 8; with none started it
// is dropped. While a master's window is full the line waits, so nothing is lost. The library's
// own overflow queue is avoided: it spins while it waits, and lets later ASDUs overtake.
// With BRIDGE_SYNC in its environment it also waits for one write and sync of each ASDU, which is
// the least that a journal costs.
// Single commands go down to their station; every other request is refused.
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "hal_serial.h" // first: cs101_master.h needs it

#include "cs101_master.h"
#include "cs104_slave.h"
#include "serial_transceiver_ft_1_2.h"

enum { MASTERS = 8, K = 12, W = 8, SEQUENCE_MASK = 0x7fff };
enum { ADDRESSES = 254, COMMANDS = 64, PAYLOAD_104 = 243 };

struct master {
    IMasterConnection connection; // NULL in a free slot
    atomic_bool started;
    unsigned sent, acknowledged;
};

struct command {
    int common_address, cause;
    uint8_t object[3];
};

struct line {
    CS101_Master link;
    pthread_mutex_t lock; // guards the commands
    struct command commands[COMMANDS];
    unsigned commands_in, commands_out;
};

static struct sCS101_AppLayerParameters sizes_101 = {
    .sizeOfTypeId = 1, .sizeOfVSQ = 1, .sizeOfCOT = 1, .sizeOfCA = 1, .sizeOfIOA = 2,
    .maxSizeOfASDU = 253,
};
static CS101_AppLayerParameters sizes_104;
static int baud, stations, line_count;
static bool balanced;
static int journal = -1;
static struct line *lines;

static struct master masters[MASTERS];
static pthread_mutex_t masters_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t window_moved = PTHREAD_COND_INITIALIZER;

// The library gives each connection a thread, and we give each line one.
static _Thread_local struct master *this_master;
static _Thread_local unsigned last_acknowledgement;
static _Thread_local struct line *this_line;
static _Thread_local bool command_taken;

static _Noreturn void fail(const char *problem, const char *subject) {
    fprintf(stderr, "bridge: %s %s\n", problem, subject);
    exit(1);
}

// From the lines to the masters.

static void send_to_masters(CS101_ASDU asdu) {
    pthread_mutex_lock(&masters_lock);
    for (struct master *master = masters; master < masters + MASTERS; master++) {
        while (master->started && ((master->sent - master->acknowledged) & SEQUENCE_MASK) >= K)
            pthread_cond_wait(&window_moved, &masters_lock);
        if (master->started && IMasterConnection_sendASDU(master->connection, asdu))
            master->sent++;
    }
    pthread_mutex_unlock(&masters_lock);
}

// Always the same block, so that the file system has nothing else to store.
static void store(const uint8_t *octets, int size) {
    if (pwrite(journal, octets, size, 0) != size || fdatasync(journal) != 0)
        fail("cannot write", "journal");
}

// Widens the addresses and copies the rest, in several ASDUs if it no longer fits in one.
static bool on_station_asdu(void *unused, int link_address, CS101_ASDU in) {
    int count = in ? CS101_ASDU_getNumberOfElements(in) : 0;
    if (count == 0)
        return true;
    bool sequence = CS101_ASDU_isSequence(in);
    uint8_t *next = CS101_ASDU_getPayload(in);
    int size = (CS101_ASDU_getPayloadSize(in) - 2 * (sequence ? 1 : count)) / count;
    if (size < 0 || size + 3 > PAYLOAD_104)
        return true;

    int address = 0;
    for (int done = 0; done < count;) {
        sCS101_StaticASDU storage;
        CS101_ASDU out = CS101_ASDU_initializeStatic(
            &storage, sizes_104, sequence, CS101_ASDU_getCOT(in), 0, CS101_ASDU_getCA(in),
            CS101_ASDU_isTest(in), CS101_ASDU_isNegative(in));
        CS101_ASDU_setTypeID(out, CS101_ASDU_getTypeID(in));
        int packed = 0;
        while (done < count && CS101_ASDU_getPayloadSize(out) + 3 + size <= PAYLOAD_104) {
            if (!sequence || done == 0) {
                address = next[0] | next[1] << 8;
                next += 2;
            }
            if (!sequence || packed == 0)
                CS101_ASDU_addPayload(out, (uint8_t[]){address, address >> 8, address >> 16}, 3);
            CS101_ASDU_addPayload(out, next, size);
            next += size;
            address++, packed++, done++;
        }
        CS101_ASDU_setNumberOfElements(out, packed);
        send_to_masters(out);
    }
    if (journal >= 0)
        store(CS101_ASDU_getPayload(in), CS101_ASDU_getPayloadSize(in));
    return true;
}

static void on_connection_event(void *unused, IMasterConnection connection,
                                CS104_PeerConnectionEvent event) {
    if (event == CS104_CON_EVENT_ACTIVATED || event == CS104_CON_EVENT_DEACTIVATED) {
        // The library holds a lock here that a sender may want, so ours must not be taken.
        this_master->started = event == CS104_CON_EVENT_ACTIVATED;
        return;
    }
    pthread_mutex_lock(&masters_lock);
    if (event == CS104_CON_EVENT_CONNECTION_OPENED) {
        // The library admits no more connections than there are slots.
        for (this_master = masters; this_master->connection; this_master++) {
        }
        *this_master = (struct master){.connection = connection};
    } else {
        *this_master = (struct master){0};
        pthread_cond_broadcast(&window_moved);
    }
    pthread_mutex_unlock(&masters_lock);
}

static void on_apdu(void *unused, IMasterConnection connection, uint8_t *apdu, int size,
                    bool sent) {
    if (!sent && size >= 6 && (apdu[2] & 3) != 3)
        last_acknowledgement = (apdu[4] | apdu[5] << 8) >> 1;
}

// Runs once the library has handled an APDU, and so has moved its own window.
static void after_apdu(void *unused, IMasterConnection connection) {
    pthread_mutex_lock(&masters_lock);
    this_master->acknowledged = last_acknowledgement;
    pthread_mutex_unlock(&masters_lock);
    pthread_cond_broadcast(&window_moved);
}

// From the masters to the lines.

static bool queue_command(CS101_ASDU asdu) {
    int common_address = CS101_ASDU_getCA(asdu);
    uint8_t *object = CS101_ASDU_getPayload(asdu);
    if (CS101_ASDU_getTypeID(asdu) != C_SC_NA_1 || CS101_ASDU_getPayloadSize(asdu) != 4 ||
        object[2] != 0 || common_address < 1 || common_address > line_count * stations)
        return false;
    struct line *line = &lines[(common_address - 1) / stations];
    pthread_mutex_lock(&line->lock);
    bool room = line->commands_in - line->commands_out < COMMANDS;
    if (room)
        line->commands[line->commands_in++ % COMMANDS] = (struct command){
            common_address, CS101_ASDU_getCOT(asdu), {object[0], object[1], object[3]}};
    pthread_mutex_unlock(&line->lock);
    return room;
}

static CS101_SlavePlugin_Result on_master_asdu(void *unused, IMasterConnection connection,
                                               CS101_ASDU asdu) {
    if (!queue_command(asdu)) {
        pthread_mutex_lock(&masters_lock);
        if (IMasterConnection_sendACT_CON(connection, asdu, true))
            this_master->sent++;
        pthread_mutex_unlock(&masters_lock);
    }
    return CS101_PLUGIN_RESULT_HANDLED;
}

// An unbalanced station holds one command, and CS101_Master_sendASDU hides whether it was taken.
bool __real_LinkLayerPrimaryUnbalanced_sendConfirmed(void *link, int address, void *frame);
bool __wrap_LinkLayerPrimaryUnbalanced_sendConfirmed(void *link, int address, void *frame) {
    return command_taken = __real_LinkLayerPrimaryUnbalanced_sendConfirmed(link, address, frame);
}

static void hand_over_commands(struct line *line) {
    pthread_mutex_lock(&line->lock);
    for (; line->commands_out != line->commands_in; line->commands_out++) {
        struct command *command = &line->commands[line->commands_out % COMMANDS];
        sCS101_StaticASDU storage;
        CS101_ASDU asdu = CS101_ASDU_initializeStatic(&storage, &sizes_101, false, command->cause,
                                                      0, command->common_address, false, false);
        CS101_ASDU_setTypeID(asdu, C_SC_NA_1);
        CS101_ASDU_setNumberOfElements(asdu, 1);
        CS101_ASDU_addPayload(asdu, command->object, sizeof command->object);
        CS101_Master_useSlaveAddress(line->link, (command->common_address - 1) % stations + 1);
        CS101_Master_sendASDU(line->link, asdu);
        if (!balanced && !command_taken)
            break;
    }
    pthread_mutex_unlock(&line->lock);
}

// The lines.

// CS101_Master_run reads, then sends. Asking for work between the two keeps the line busy: a reply
// with data cancels a poll asked for earlier, and the library would then wait 10 ms for nothing.
void __real_SerialTransceiverFT12_readNextMessage(SerialTransceiverFT12 port, uint8_t *buffer,
                                                  SerialTXMessageHandler handler, void *link);
void __wrap_SerialTransceiverFT12_readNextMessage(SerialTransceiverFT12 port, uint8_t *buffer,
                                                  SerialTXMessageHandler handler, void *link) {
    // On Linux the library's 300 ms for a character run over the whole frame: add the longest one.
    SerialTransceiverFT12_setTimeouts(port, 10, 300 + 261 * 11 * 1000 / baud);
    __real_SerialTransceiverFT12_readNextMessage(port, buffer, handler, link);
    hand_over_commands(this_line);
    for (int address = 1; !balanced && address <= stations; address++)
        CS101_Master_pollSingleSlave(this_line->link, address);
}

static void *run_line(void *line) {
    this_line = line;
    for (;;)
        CS101_Master_run(this_line->link);
    return NULL;
}

static void start_line(struct line *line, const char *path, int timeout_ms) {
    SerialPort port = SerialPort_create(path, baud, 8, 'N', 1);
    if (!SerialPort_open(port))
        fail("cannot open", path);
    // The library's defaults, with the time for repeats kept at five timeouts.
    struct sLinkLayerParameters parameters = {
        .addressLength = 1, .timeoutForAck = timeout_ms, .timeoutRepeat = 5 * timeout_ms,
        .timeoutLinkState = 5000, .useSingleCharACK = true,
    };
    line->link = CS101_Master_createEx(
        port, &parameters, &sizes_101,
        balanced ? IEC60870_LINK_LAYER_BALANCED : IEC60870_LINK_LAYER_UNBALANCED, COMMANDS);
    CS101_Master_setASDUReceivedHandler(line->link, on_station_asdu, NULL);
    if (balanced) {
        CS101_Master_setDIR(line->link, true);
        CS101_Master_setOwnAddress(line->link, 1);
        CS101_Master_useSlaveAddress(line->link, 1);
    }
    for (int address = 1; !balanced && address <= stations; address++)
        CS101_Master_addSlave(line->link, address);
    pthread_mutex_init(&line->lock, NULL);
    pthread_t thread;
    if (pthread_create(&thread, NULL, run_line, line) != 0)
        fail("cannot start a thread for", path);
}

static CS104_Slave create_server(int port) {
    static struct sCS101_SlavePlugin plugin = {.handleAsdu = on_master_asdu, .runTask = after_apdu};
    CS104_Slave server = CS104_Slave_create(1, K);
    CS104_Slave_setLocalAddress(server, "127.0.0.1");
    CS104_Slave_setLocalPort(server, port);
    CS104_Slave_setServerMode(server, CS104_MODE_CONNECTION_IS_REDUNDANCY_GROUP);
    CS104_Slave_setMaxOpenConnections(server, MASTERS);
    CS104_Slave_getConnectionParameters(server)->k = K;
    CS104_Slave_getConnectionParameters(server)->w = W;
    CS104_Slave_setConnectionEventHandler(server, on_connection_event, NULL);
    CS104_Slave_setRawMessageHandler(server, on_apdu, NULL);
    CS104_Slave_addPlugin(server, &plugin);
    return server;
}

int main(int argc, char **argv) {
    const char *usage = "bridge TCP_PORT BAUD TIMEOUT_MS unbalanced|balanced STATIONS PATH...";
    if (argc < 7)
        fail("usage:", usage);
    int port = atoi(argv[1]), timeout_ms = atoi(argv[3]);
    baud = atoi(argv[2]);
    balanced = strcmp(argv[4], "balanced") == 0;
    stations = atoi(argv[5]);
    line_count = argc - 6;
    if (port < 1 || baud < 1 || timeout_ms < 1 || (!balanced && strcmp(argv[4], "unbalanced")))
        fail("usage:", usage);
    if (stations < 1 || stations > (balanced ? 1 : ADDRESSES) || line_count * stations > ADDRESSES)
        fail("give 1 to 254 stations in all, and 1 on a balanced line, not", argv[5]);

    if (getenv("BRIDGE_SYNC") && (journal = open("journal", O_WRONLY | O_CREAT, 0600)) < 0)
        fail("cannot open", "journal");

    CS104_Slave server = create_server(port);
    sizes_104 = CS104_Slave_getAppLayerParameters(server);
    lines = calloc(line_count, sizeof *lines);
    for (int index = 0; index < line_count; index++)
        start_line(&lines[index], argv[6 + index], timeout_ms);
    CS104_Slave_start(server);
    if (!CS104_Slave_isRunning(server))
        fail("cannot listen on port", argv[1]);
    for (;;)
        pause();
}
