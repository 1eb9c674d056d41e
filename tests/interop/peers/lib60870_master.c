// A 101 master on lib60870, for link address 1 and the usual field sizes.
// Usage: lib60870_master PORT balanced|unbalanced
// Each line of input is an ASDU to send, in hex. It prints "up", and then each ASDU that it gets.

#include <poll.h>
#include <stdio.h>
#include <string.h>

#include "hal_serial.h" // first: cs101_master.h needs it

#include "cs101_master.h"

enum { LINK = 1, HEADER = 4 };

static struct sCS101_AppLayerParameters sizes = {
    .sizeOfTypeId = 1, .sizeOfVSQ = 1, .sizeOfCOT = 1, .sizeOfCA = 1, .sizeOfIOA = 2,
    .maxSizeOfASDU = 249,
};

static bool print_asdu(void *unused, int link, CS101_ASDU asdu) {
    int count = CS101_ASDU_getNumberOfElements(asdu) | CS101_ASDU_isSequence(asdu) << 7;
    int cause = CS101_ASDU_getCOT(asdu) | CS101_ASDU_isNegative(asdu) << 6;
    printf("%02x%02x%02x%02x", CS101_ASDU_getTypeID(asdu), count, cause, CS101_ASDU_getCA(asdu));
    for (int at = 0; at < CS101_ASDU_getPayloadSize(asdu); at++)
        printf("%02x", CS101_ASDU_getPayload(asdu)[at]);
    printf("\n");
    return true;
}

static void print_state(void *unused, int link, LinkLayerState state) {
    if (state == LL_STATE_AVAILABLE)
        printf("up\n");
}

static void send_asdu(CS101_Master master, const char *hex) {
    uint8_t octets[255];
    int length = 0;
    while (length < 255 && sscanf(hex + 2 * length, "%2hhx", &octets[length]) == 1)
        length++;
    sCS101_StaticASDU storage;
    CS101_ASDU asdu = CS101_ASDU_initializeStatic(
        &storage, &sizes, false, octets[2], 0, octets[3], false, false);
    CS101_ASDU_setTypeID(asdu, octets[0]);
    CS101_ASDU_setNumberOfElements(asdu, octets[1]);
    CS101_ASDU_addPayload(asdu, octets + HEADER, length - HEADER);
    CS101_Master_sendASDU(master, asdu);
}

int main(int argc, char **argv) {
    bool is_balanced = strcmp(argv[2], "balanced") == 0;
    setvbuf(stdin, NULL, _IONBF, 0);
    setvbuf(stdout, NULL, _IOLBF, 0);
    SerialPort port = SerialPort_create(argv[1], 38400, 8, 'N', 1);
    CS101_Master master = CS101_Master_create(
        port, NULL, &sizes, is_balanced ? IEC60870_LINK_LAYER_BALANCED : IEC60870_LINK_LAYER_UNBALANCED);
    CS101_Master_getLinkLayerParameters(master)->timeoutForAck = 1000;
    CS101_Master_getLinkLayerParameters(master)->timeoutRepeat = 5000;
    CS101_Master_setASDUReceivedHandler(master, print_asdu, NULL);
    CS101_Master_setLinkLayerStateChanged(master, print_state, NULL);
    if (is_balanced) {
        CS101_Master_setOwnAddress(master, LINK);
        CS101_Master_setDIR(master, true);
    } else {
        CS101_Master_addSlave(master, LINK);
    }
    CS101_Master_useSlaveAddress(master, LINK);
    if (!SerialPort_open(port))
        return 1;

    char line[600];
    for (struct pollfd input = {.fd = 0, .events = POLLIN};;) {
        bool is_ready = is_balanced || CS101_Master_isChannelReady(master, LINK);
        if (poll(&input, 1, 2) > 0 && (is_ready || !(input.revents & POLLIN))) {
            if (!fgets(line, sizeof line, stdin))
                return 0;
            send_asdu(master, line);
        } else if (!is_balanced && !input.revents) {
            CS101_Master_pollSingleSlave(master, LINK);
        }
        CS101_Master_run(master);
    }
}
